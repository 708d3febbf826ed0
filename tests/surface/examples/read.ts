// Finds each public function, and its examples, in the declarations that users get.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from '../../support/data.js';

const declarationsOf = (module) => readFileSync(module.replace(/\.js$/, '.d.ts'), 'utf8');

/** The doc comments that stand just before a match of `declaration`: one for each overload. */
function commentsBefore(text, declaration) {
  const pattern = new RegExp(String.raw`/\*\*((?:(?!\*/)[^])*)\*/\s*${declaration}`, 'g');
  return [...text.matchAll(pattern)].map(([, comment]) => comment.replace(/^ *\* ?/gm, ''));
}

/** Follows `name` to the file that declares it. */
function commentsOn(name, module) {
  const text = declarationsOf(module);
  const beside = (path) => join(dirname(module), path);
  const own = commentsBefore(text, String.raw`(?:export )?declare (?:function|const) ${name}\b`);
  // A method that is exported on its own has its comment in its interface.
  const methods = [...text.matchAll(/^export declare const \{(.*)\}: import\("(.*)"\)/gm)]
    .filter(([, names]) => names.match(/\w+/g).includes(name))
    .flatMap(([, , path]) => commentsBefore(declarationsOf(beside(path)), `${name}\\(`));
  const passedOn = [...text.matchAll(/^(?:export|import) (\*|\{[^}]*\}) from '(\..*)'/gm)].flatMap(
    ([, names, path]) => {
      const found = new RegExp(String.raw`(?:(\w+) as )?\b${name}\s*[,}]`).exec(names);
      return found || names === '*' ? commentsOn(found?.[1] ?? name, beside(path)) : [];
    },
  );
  return [...own, ...methods, ...passedOn];
}

/** The code of each fenced block under an `@example`. */
function examplesIn(comment) {
  return comment
    .split('@example')
    .slice(1)
    .flatMap((section) => [...section.matchAll(/```(?:js|javascript)\n([\s\S]*?)```/g)])
    .map(([, code]) => code);
}

/** Gives `name` and `examples` for each. Classes are left out: they are errors, which nobody calls. */
export async function publicFunctions() {
  const { exports } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
  const found = new Map();
  for (const file of Object.values(exports).filter((path) => path.endsWith('.js'))) {
    for (const [name, value] of Object.entries(await import(join(ROOT, file)))) {
      if (typeof value !== 'function' || value.prototype instanceof Error) continue;
      found.set(value, { name, examples: commentsOn(name, join(ROOT, file)).flatMap(examplesIn) });
    }
  }
  return [...found.values()];
}
