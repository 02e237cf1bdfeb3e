import type { FileReader } from "../../storage/store.js";
import type { Source } from "../source.js";
import { Refusal } from "../../refusal.js";

export function openVortex(_reader: FileReader, path: string): Promise<Source> {
  throw new Refusal(`${path} is a Vortex file, which this build cannot read.`);
}
