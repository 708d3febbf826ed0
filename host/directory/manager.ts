// A Third-Party Manager: it keeps a directory's log for a relay that only signs the updates.
import type { Address } from '../../link/address.js';
import { listen } from '../../link/sockets.js';
import { InputError } from '../../protocol/errors.js';
import { type EventSink, errorFields } from '../../protocol/events.js';
import * as kt from '../../protocol/kt/index.js';
import { drain } from '../../protocol/remote/keep-alive.js';
import type { RelayData } from '../data/folder.js';
import { operatorCheck } from '../data/token.js';
import { router } from '../http/router.js';
import { createHttpServer, Seats } from '../http/server.js';
import { withDefaultLimits } from '../limits.js';
import { idleInterval, ownBackend } from './backend.js';
import { startChores } from './chores.js';
import { keyValueStore } from './key-value.js';
import { managerRoutes } from './routes.js';

export interface ManagerOptions {
  /** The caller closes its store. */
  data: RelayData;
  listen: Address;
  events: EventSink;
}

export interface RunningManager {
  address: Address;
  config: kt.Configuration;
  close(): Promise<void>;
}

export async function startManager(options: ManagerOptions): Promise<RunningManager> {
  const { events } = options;
  const { directory: setup, store, folder } = options.data;
  const { config } = setup;
  if (!('vrfKey' in setup) || config.mode !== 'thirdPartyManagement') {
    const problem = 'a manager needs the operator\'s "leafPublicKey" in its directory.json';
    throw new InputError('CONFIG_INVALID', problem);
  }
  const log = kt.openLog({ ...setup, store: keyValueStore(store) });
  const backend = ownBackend(log);
  await backend.keepFresh();
  const limits = withDefaultLimits();
  const seats = new Seats(limits.maxConnections);
  const routes = managerRoutes(backend, kt.managerService(log));
  const server = createHttpServer(limits, undefined);
  const isOperator = operatorCheck(folder, Date.now);
  server.on('request', router(routes, { limits, seats, isOperator, events, observe() {} }));
  const address = await listen(server, options.listen);
  server.on('error', (error) => events('accept_failed', errorFields(error)));
  const chores = startChores(backend.keepFresh, idleInterval(config), events);
  return {
    address,
    config,
    async close() {
      await drain(server);
      await chores.stop();
    },
  };
}
