// Calls a relay on another origin. docs/library.md says how to bundle and serve this page.
import { createClient } from 'airlock-tee-client';

const form = document.querySelector('form');
const status = document.querySelector('[role=status]');

form.addEventListener('submit', async (event) => {
  event.preventDefault();
  status.textContent = 'Checking…';
  try {
    // From the page's own origin. A relay that supplied the trust file would vouch for itself.
    const trust = await (await fetch('trust.json')).json();
    const client = createClient({ url: form.elements.url.value, trust });
    const { label, report } = await client.classify(form.elements.text.value);
    status.textContent = `Verified${report.simulated ? ' (SIMULATED)' : ''}: ${label}`;
  } catch (error) {
    status.textContent = `No answer: ${error.code ?? error.name}: ${error.message}`;
  }
});
