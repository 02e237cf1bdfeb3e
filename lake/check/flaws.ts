import type { CheckOrder } from "./checker.js";
import { BadFile, type DataFile } from "./data-file.js";

/** Of those that have been seen so far. */
export function requireFlawless({ request }: CheckOrder, output: DataFile): void {
  // A few hundred rows can rightly fill a row group, and only the request says which encodings are wanted.
  const allowed = ["rowGroups", ...(request.encodings === "all" ? ["encoding"] : [])];
  const flaw = output.flaws.find(({ kind, isFault }) => isFault || !allowed.includes(kind));
  if (flaw) throw new BadFile(output.path, flaw.reason);
}
