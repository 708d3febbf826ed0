// The standalone verifier: takes files from the reader, and keeps the page true to them.
import { messageOf } from '../../protocol/errors.js';
import { byId, h } from '../dom.js';
import { addFiles, type GivenFile, unreadableFile } from './files.js';
import { outcomeOf } from './outcome.js';
import { readChosen, readDropped } from './read.js';
import { showFiles, showNothing, showOutcome, showProgress } from './view.js';

type Change = { files: GivenFile[]; notes?: string[] };

const input = byId<HTMLInputElement>('input');
let held: GivenFile[] = [];
let queue = Promise.resolve();
let latest = 0;

/** The verdict goes at once. Changes apply in order, and only the last may bring a verdict back. */
function update(change: () => Change | Promise<Change>): void {
  const turn = ++latest;
  showNothing('Checking', 'This takes a moment.');
  queue = queue
    .then(async () => {
      const { files, notes = [] } = await change();
      held = files;
      const outcome = await outcomeOf(files, Date.now(), async (done, total) => {
        await nextTask();
        if (turn !== latest) throw new Error('the files have changed');
        showProgress(done, total);
      });
      if (turn !== latest) return;
      const remove = (file: GivenFile): void => keep((other) => other !== file);
      showFiles(files, outcome, remove);
      showOutcome(outcome, notes, remove);
    })
    .catch((error: unknown) => showNothing('Could not check', messageOf(error)));
}

/** Lets the browser draw and take input. A timer would crawl while the tab is in the background. */
function nextTask(): Promise<void> {
  const { port1, port2 } = new MessageChannel();
  return new Promise((resolve) => {
    port1.onmessage = () => {
      port1.close();
      resolve();
    };
    port2.postMessage(null);
  });
}

function add(reading: Promise<GivenFile[]>): void {
  update(async () => addFiles(held, await reading));
}

/** An input takes files or a folder, never both. This one stays out of the page. */
function chooseFolder(): void {
  const chooser = h('input', { type: 'file', webkitdirectory: '' });
  chooser.addEventListener('change', () => {
    const empty = [unreadableFile('chosen as a folder', 'it holds no bundle')];
    add(chooser.files?.length ? readChosen(chooser.files) : Promise.resolve(empty));
  });
  chooser.click();
}

function keep(wanted: (file: GivenFile) => boolean): void {
  update(() => ({ files: held.filter(wanted) }));
  // The button that had the focus is about to go.
  input.focus();
}

input.addEventListener('change', () => {
  if (input.files?.length) add(readChosen(input.files));
  // Otherwise choosing the same file again, after an edit, would go unnoticed.
  input.value = '';
});
for (const type of ['dragover', 'dragleave', 'drop'] as const) {
  document.addEventListener(type, (event) => {
    event.preventDefault();
    document.body.classList.toggle('dragging', type === 'dragover');
    if (type === 'drop' && event.dataTransfer?.files.length) add(readDropped(event.dataTransfer));
  });
}
byId('folder').addEventListener('click', chooseFolder);
byId('clear').addEventListener('click', () => keep(() => false));
byId('print').addEventListener('click', () => window.print());
update(() => ({ files: [] }));
