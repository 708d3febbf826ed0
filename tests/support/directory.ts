// A relay's directory, as its users reach it.

import { auditDirectory } from '../../client/directory/audit.js';
import { fromUtf8, utf8 } from '../../protocol/bytes.js';
import * as kt from '../../protocol/kt/index.js';
import { directoryApi } from '../../protocol/remote/directory.js';
import { relayApi } from '../../protocol/remote/relay-api.js';

const bytes = (data) => (typeof data === 'string' ? utf8(data) : data);

/** It keeps its state from call to call. */
export function directoryUser(url, config, token, clock = Date.now) {
  const user = {
    state: kt.NEW_USER,
    connection: { config, clock, transport: directoryApi(relayApi(url, fetch), config, token) },
    async keep(operation) {
      const result = await operation;
      user.state = result.state;
      return result;
    },
    get: (label, version) =>
      user.keep(kt.searchLabel(user.connection, user.state, bytes(label), version)),
    text: async (label, version) => fromUtf8((await user.get(label, version)).value),
    put: (label, value, asVersion) =>
      user.keep(kt.updateLabel(user.connection, user.state, bytes(label), bytes(value), asVersion)),
    monitor: () => kt.monitorLabels(user.connection, user.state),
    audit: () => auditDirectory(user.connection.transport, config, kt.NEW_AUDITOR),
  };
  return user;
}

/** A user of a `testRelay` who has the operator's token. */
export const operatorOf = ({ url, clientTrust, data }, clock) =>
  directoryUser(url, clientTrust.directory, data.operatorToken, clock);
