// The one way in which anything gets into a page. A string always becomes a text node.
import { escapeControls } from '../verifier/text.js';

export type Child = Node | string | false | undefined;
type Attributes = Record<string, string | number>;

export function h<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  attributes: Attributes = {},
  ...children: Child[]
): HTMLElementTagNameMap[Tag] {
  return fill(withAttributes(document.createElement(tag), attributes), ...children);
}

export function svg(tag: string, attributes: Attributes = {}, ...children: Child[]): SVGElement {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  return fill(withAttributes(element, attributes), ...children);
}

/** Replaces an element's content. */
export function fill<Target extends Element>(element: Target, ...children: Child[]): Target {
  element.replaceChildren(
    ...children.flatMap((child) =>
      typeof child === 'string' ? escapeControls(child) : child || [],
    ),
  );
  return element;
}

export function byId<Target extends HTMLElement = HTMLElement>(id: string): Target {
  const element = document.getElementById(id);
  if (element === null) throw new Error(`the page has no #${id}`);
  return element as Target;
}

export function button(attributes: Attributes, label: string, act: () => void): HTMLElement {
  const element = h('button', { type: 'button', ...attributes }, label);
  element.addEventListener('click', act);
  return element;
}

function withAttributes<Target extends Element>(element: Target, attributes: Attributes): Target {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  return element;
}
