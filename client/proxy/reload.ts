// A client whose trust can be replaced. Each trust gets a client of its own, so no appraisal carries over.

import { equal } from '../../protocol/bytes.js';
import { ServiceError } from '../../protocol/errors.js';
import { HEADERS } from '../../protocol/http.js';
import { configurationId } from '../../protocol/kt/index.js';
import { NO_HEADERS } from '../../protocol/remote/relay-api.js';
import { BUNDLE_CHECKS, checkBundle } from '../../verifier/bundle.js';
import { Checklist } from '../../verifier/report.js';
import { requireRelayKeys, type Trust, type TrustInput } from '../../verifier/trust.js';
import { parseLogState, serializeLogState } from '../log/state.js';
import { type LogMemory, type LogView, openLogView } from '../log/view.js';
import { type ClientOptions, type OpenClient, openClient } from '../session/client.js';

export interface ReloadableClient {
  current(): OpenClient;
  /** If it throws, the old trust is still in force. */
  reload(trust: TrustInput): void;
}

interface InForce extends OpenClient {
  trust: Trust;
  view: LogView;
}

export function reloadableClient(options: ClientOptions): ReloadableClient {
  // What was seen of a directory outlives a reload, which would otherwise forgive a rollback.
  let seen = options.directory?.state;
  let saving: Promise<void> = Promise.resolve();
  const first = requireRelayKeys(options.trust);
  let inForce = open(first, seen, openLogView(first, options.logMemory));

  function open(trust: Trust, state: string | undefined, view: LogView): InForce {
    const replaced = (): boolean => inForce.client !== client;
    const settings: ClientOptions = {
      ...options,
      trust,
      directory: {
        state,
        save(next) {
          if (replaced()) return undefined;
          seen = next;
          saving = saving.catch(() => {}).then(() => options.directory?.save(next));
          return saving;
        },
      },
      // The last step before a request leaves, encrypted to an enclave that the old trust accepted.
      async headers(request) {
        const headers = await options.headers?.(request);
        if (!replaced() || !request.headers?.[HEADERS.encapsulatedKey])
          return headers ?? NO_HEADERS;
        const message = 'the trust file was reloaded before this request left; send it again';
        throw new ServiceError('ENCLAVE_UNAVAILABLE', message);
      },
      async onProof(proof) {
        for (let passed = trust; passed !== inForce.trust; ) {
          passed = inForce.trust;
          await checkBundle(new Checklist(BUNDLE_CHECKS), () => proof.bundle, passed, {});
        }
        await options.onProof?.(proof);
      },
    };
    const { client, api } = openClient(settings, view);
    return { trust, client, api, view };
  }

  return {
    current: () => inForce,
    reload(given) {
      const trust = requireRelayKeys(given);
      // A caller's stored state is never dropped: with another directory, the reload fails.
      const state = options.directory || sameDirectory(trust, inForce.trust) ? seen : undefined;
      inForce = open(trust, state, viewUnder(trust, inForce.view, options.logMemory));
      seen = state;
    },
  };
}

/** What was seen of the log outlives a reload too, unless no key of the new trust signed it. */
function viewUnder(trust: Trust, view: LogView, memory: LogMemory | undefined): LogView {
  const head = view.head();
  try {
    if (head) parseLogState(serializeLogState({ checkpoint: head }), trust);
    return view;
  } catch (error) {
    if (memory) throw error;
    return openLogView(trust);
  }
}

function sameDirectory({ directory: one }: Trust, { directory: other }: Trust): boolean {
  return !!one && !!other && equal(configurationId(one), configurationId(other));
}
