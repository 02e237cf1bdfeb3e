import { PermanentError } from "../util/errors.js";
import { nearest } from "../util/suggestion.js";

export interface Table {
  id: string;
  /** What people call it. */
  label: string;
  namespace: string;
  path: string;
}

export function tableNotFound(text: string, tables: Table[]): PermanentError {
  const names = tables.flatMap(({ label, namespace }) => [label, label.replace(`${namespace}.`, "")]);
  const meant = nearest(text, names, 2);
  const fix = meant ? `Did you mean ${meant}?` : `Give its name, namespace.name or path; "dredge status" lists them.`;
  return new PermanentError(`Table ${JSON.stringify(text)} not found. ${fix}`, "not-found");
}
