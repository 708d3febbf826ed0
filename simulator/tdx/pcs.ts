// A stand-in for a PCCS, on loopback, so that a relay fetches simulated collateral as it would Intel's.
import { createServer, type RequestListener } from 'node:http';
import { formatAddress } from '../../link/address.js';
import { listen } from '../../link/sockets.js';
import { toHex } from '../../protocol/bytes.js';
import type { Collateral } from '../../protocol/tdx/collateral.js';
import { MACHINE } from './pki.js';

type Answer = [body: string | Uint8Array, chainHeader?: string, chain?: string];

const ROUTES: Record<string, (collateral: Collateral) => Answer> = {
  '/sgx/certification/v4/rootcacrl': (c) => [toHex(c.root_ca_crl)],
  '/sgx/certification/v4/pckcrl?ca=platform&encoding=der': (c) => [
    c.pck_crl,
    'SGX-PCK-CRL-Issuer-Chain',
    c.pck_crl_issuer_chain,
  ],
  [`/tdx/certification/v4/tcb?fmspc=${MACHINE.fmspc}`]: (c) => [
    `{"tcbInfo":${c.tcb_info},"signature":"${toHex(c.tcb_info_signature)}"}`,
    'TCB-Info-Issuer-Chain',
    c.tcb_info_issuer_chain,
  ],
  '/tdx/certification/v4/qe/identity': (c) => [
    `{"enclaveIdentity":${c.qe_identity},"signature":"${toHex(c.qe_identity_signature)}"}`,
    'SGX-Enclave-Identity-Issuer-Chain',
    c.qe_identity_issuer_chain,
  ],
};

export function pcsHandler(collateral: () => Collateral): RequestListener {
  return (request, response) => {
    // The simulator has had no TCB recovery, so its two sets are the same.
    const path = request.url?.toLowerCase().replace(/[?&]update=(?:early|standard)$/, '');
    const route = ROUTES[path ?? ''];
    if (route === undefined) return response.writeHead(404).end();
    const [body, header, chain = ''] = route(collateral());
    return response.writeHead(200, header ? { [header]: encodeURIComponent(chain) } : {}).end(body);
  };
}

export interface RunningPcs {
  url: string;
  close(): void;
}

/** The server does not keep its process alive. */
export async function servePcs(handler: RequestListener, port: number = 0): Promise<RunningPcs> {
  const server = createServer(handler)
    .unref()
    .on('connection', (socket) => socket.unref());
  const address = await listen(server, { kind: 'tcp', host: '127.0.0.1', port });
  return {
    url: formatAddress(address).replace('tcp:', 'http:'),
    close: () => server.close().closeAllConnections(),
  };
}
