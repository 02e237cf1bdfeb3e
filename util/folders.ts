/** The folders that Dredge writes for itself. Where one cannot be written, the error names the variable that moves it. */
import { constants } from "node:fs";
import { access, mkdir, mkdtemp } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { messageOf, PermanentError } from "./errors.js";

/** Only this user can enter it. `need` starts the error's sentence. */
export function newTemporaryFolder(prefix: string, need: string): Promise<string> {
  return mkdtemp(join(tmpdir(), prefix)).catch((error: unknown) => {
    throw new PermanentError(`${need}, and cannot make it (${messageOf(error)}). Name a writable folder in TMPDIR.`);
  });
}

export async function requireWritable(folder: string, variable: string): Promise<void> {
  try {
    await mkdir(folder, { recursive: true });
    await access(folder, constants.W_OK);
  } catch (error) {
    throw new PermanentError(`Cannot write ${folder} (${messageOf(error)}). Name a writable folder in ${variable}.`);
  }
}
