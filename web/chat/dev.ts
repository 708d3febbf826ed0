// The chat page of `airlock dev`, which offers the relay's own trust file, and says whose it is.
import { relayApi } from '../../protocol/remote/relay-api.js';
import { button, byId, fill, h } from '../dom.js';
import { connect, startChat } from './chat.js';

const url = location.origin + location.pathname.replace(/\/explorer\/chat$/, '');
const address = byId<HTMLInputElement>('url');
address.value = url;
address.readOnly = true;

fill(
  byId('origin'),
  h(
    'p',
    { class: 'caution' },
    h('strong', {}, 'This page comes from the relay,'),
    ' which could have changed it. For a real deployment, serve chat.html from the airlock-tee package yourself.',
  ),
);
byId('connect').append(
  button({}, "Use this relay's own trust file", () =>
    connect({
      name: "this relay's own trust file",
      read: () => relayApi(url, fetch).get('/explorer/trust.json'),
    }),
  ),
);
startChat();
