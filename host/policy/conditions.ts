// A rule's conditions, in Cedar's JSON form. Its validator wants a type for every value, which a
// tool's arguments do not have, so they are first put in terms that it can follow.
import { isJsonObject, type JsonObject, type JsonValue } from '../../protocol/json.js';

const CONTEXT = { Var: 'context' };
/** The gateway's schema calls the input a Bool: it stands for any test of the arguments. */
const INPUT_TEST = { '.': { left: CONTEXT, attr: 'input' } };
const HAS_INPUT = { has: { left: CONTEXT, attr: 'input' } };
/** Well typed everywhere, and neither always true nor always false. */
const ANY_TEST = {
  like: { left: { '.': { left: CONTEXT, attr: 'tier' } }, pattern: ['Wildcard'] },
};

/** Every object in `value`, and `value` itself. */
export function nodesOf(value: JsonValue | undefined): JsonObject[] {
  if (Array.isArray(value)) return value.flatMap(nodesOf);
  return isJsonObject(value) ? [value, ...Object.values(value).flatMap(nodesOf)] : [];
}

/** NAME, if `node` is `context.NAME` or `context has NAME`. */
export function memberRead(node: JsonObject): string | undefined {
  const { left, attr } = parts(node['.'] ?? node.has);
  return parts(left).Var === 'context' ? String([attr].flat()[0]) : undefined;
}

/** A condition that the validator accepts if `test` is sound, and finds false only if `test` is. */
export function typable(test: JsonObject): JsonObject {
  const [[operator = '', value] = []] = Object.entries(test);
  const operands = parts(value);
  if (operator === '&&' || operator === '||')
    return joined(operator, chain(operator, test).map(typable));
  if (operator === '!' || operator === 'if-then-else') {
    const entries = Object.entries(operands).map(([name, part]) => [name, typable(parts(part))]);
    return { [operator]: Object.fromEntries(entries) };
  }
  if (operator === 'has' && memberRead(test) === 'input')
    return joined('&&', [HAS_INPUT, INPUT_TEST]);
  if (nodesOf(test).some((node) => memberRead(node) === 'input')) return INPUT_TEST;
  // `when { false }` is how people turn a rule off.
  if (typeof value === 'boolean') return ANY_TEST;
  if (nodesOf(test).some(isUntypable)) return ANY_TEST;
  // The engine takes a list of several types, such as tiers and agents. The validator does not.
  const { left, right } = operands;
  const list = parts(operator === 'in' ? right : left).Set;
  if (!Array.isArray(list) || (operator !== 'in' && operator !== 'contains')) return test;
  return joined(
    '||',
    list.map((item) =>
      operator === 'in' ? { in: { left, right: item } } : { '==': { left: right, right: item } },
    ),
  );
}

/** An empty list has no type, and a number beyond 2^53 does not survive the way through JSON. */
function isUntypable({ Set: list, Value: value }: JsonObject): boolean {
  if (Array.isArray(list)) return list.length === 0;
  return typeof value === 'number' && !Number.isSafeInteger(value);
}

function parts(value: JsonValue | undefined): JsonObject {
  return isJsonObject(value) ? value : {};
}

function chain(operator: string, test: JsonObject): JsonObject[] {
  if (!(operator in test)) return [test];
  const { left, right } = parts(test[operator]);
  return [...chain(operator, parts(left)), ...chain(operator, parts(right))];
}

/** As a balanced tree, since the validator reads JSON only 128 levels deep. */
function joined(operator: string, tests: JsonObject[]): JsonObject {
  if (tests.length < 2) return tests[0] ?? ANY_TEST;
  const half = tests.length >> 1;
  const [left, right] = [tests.slice(0, half), tests.slice(half)];
  return { [operator]: { left: joined(operator, left), right: joined(operator, right) } };
}
