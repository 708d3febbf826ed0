// The operator's view of the fleet, and the retirement of an enclave.
import { InputError } from '../../protocol/errors.js';
import type { EventSink } from '../../protocol/events.js';
import { verifyTally } from '../../protocol/tally.js';
import { type Call, json, type Reply, type Route } from '../http/router.js';
import type { Connected } from '../upstream/connection.js';
import type { Fleet } from '../upstream/fleet.js';

export function enclaveRoutes(fleet: Fleet, events: EventSink): Route[] {
  const list = (): Reply =>
    json({
      enclaves: fleet.listed().map(({ address, admitted }) => ({
        address,
        state: stateOf(admitted),
        id: admitted?.id ?? null,
        model: admitted?.enclave.identity.model_id ?? null,
        version: admitted?.enclave.identity.model_version ?? null,
        inHand: admitted?.session.load ?? 0,
      })),
    });

  /** Takes one step and says how far each has got, so that a caller who was cut off can ask again. */
  async function retire({ query }: Call): Promise<Reply> {
    const leaving = [...new Set((query.get('ids') ?? '').split(','))].map((id) => {
      const found = fleet.connected().find((one) => one.id === id);
      if (found) return found;
      throw new InputError('NOT_FOUND', 'no such enclave is connected');
    });
    if (query.get('last') !== 'true') requireSuccessors(fleet, leaving);
    // All at once, since a client attests again only once in a call.
    for (const { session } of leaving) session.withdraw();
    return json({ enclaves: await Promise.all(leaving.map(finish)) });
  }

  async function finish({ id, session }: Connected): Promise<object> {
    if (session.load > 0) return { id, inHand: session.load, tail: null };
    const obeyed = session.stopping || (await session.order('retire'));
    const { final } = verifyTally(await session.count());
    // It is still at a request that the relay has given up on.
    if (obeyed && !final) return { id, inHand: 1, tail: null };
    const tail = final ? 'closed' : 'open';
    events('enclave_retired', { id, tail });
    return { id, inHand: 0, tail };
  }

  return [
    { method: 'GET', path: /^\/enclaves$/, access: 'operator', handle: list },
    { method: 'POST', path: /^\/enclaves\/retire$/, handle: retire },
  ];
}

function stateOf(admitted: Connected | undefined): string {
  if (admitted === undefined) return 'absent';
  const { inService, stopping } = admitted.session;
  if (inService) return 'serving';
  return stopping ? 'stopped' : 'withdrawn';
}

function requireSuccessors(fleet: Fleet, leaving: readonly Connected[]): void {
  const modelOf = ({ enclave }: Connected): string => enclave.identity.model_id;
  const staying = fleet
    .connected()
    .filter((one) => one.session.inService && !fleet.isRevoked(one) && !leaving.includes(one))
    .map(modelOf);
  const last = leaving.find((one) => one.session.inService && !staying.includes(modelOf(one)));
  if (last === undefined) return;
  const message = `no other enclave serves "${modelOf(last)}"; wait for one, or add --last`;
  throw new InputError('BAD_REQUEST', message);
}
