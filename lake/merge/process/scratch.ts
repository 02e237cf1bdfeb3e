/** The local folder in which a merge process keeps the files between its passes, and those of the check. */
import { createHash, randomBytes } from "node:crypto";
import { lstat, mkdir, readdir, rm } from "node:fs/promises";
import { hostname, tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { messageOf } from "../../../util/errors.js";

/** Containers that share a temporary folder do not share process ids, so the name also says whose id it holds. */
const HOST = createHash("sha256").update(hostname()).digest("hex").slice(0, 8);
const NAME = /^dredge-merge-([0-9a-f]{8})-(\d+)-[0-9a-f]{12}$/;
/** Every pass touches the folder, and none runs for this long. */
const STALE_AFTER_MS = 2 * 24 * 3600 * 1000;

export function scratchParent(): string {
  return resolve(tmpdir());
}

/** A scratch disk that is full may have room at the next try, so this is no `PermanentError`. Other errors stay as they are. */
export function explainScratch(error: unknown): unknown {
  if (!["ENOSPC", "EDQUOT", "EFBIG"].includes((error as NodeJS.ErrnoException).code ?? "")) return error;
  return new Error(`The temporary folder ${scratchParent()} is full. Make room in it, or name another in TMPDIR.`);
}

export function newScratchPath(): string {
  return join(scratchParent(), `dredge-merge-${HOST}-${process.pid}-${randomBytes(6).toString("hex")}`);
}

/** One job's use of the folder, which is made for its first file. Only this user may enter it: it holds tables' rows. */
export class ScratchFolder {
  private files = 0;
  private made?: Promise<void>;

  constructor(private readonly folder: string) {}

  async newPath(ending = "parquet"): Promise<string> {
    const path = join(this.folder, `${this.files++}.${ending}`);
    await (this.made ??= this.make());
    return path;
  }

  private async make(): Promise<void> {
    await removeStaleScratch(dirname(this.folder));
    await mkdir(this.folder, { mode: 0o700 }).catch((error: unknown) => {
      throw new Error(`This merge needs a temporary folder: ${messageOf(error)}. Name one in TMPDIR.`);
    });
  }

  async remove(): Promise<void> {
    if (this.files > 0) await removeScratch(this.folder);
  }
}

export function removeScratch(folder: string): Promise<void> {
  return rm(folder, { recursive: true, force: true }).catch(() => {});
}

/** What is left after a power cut, or after all of a service's processes were killed at once. */
async function removeStaleScratch(parent: string): Promise<void> {
  for (const name of await readdir(parent).catch(() => [])) {
    const [, host, pid] = NAME.exec(name) ?? [];
    const facts = host ? await lstat(join(parent, name)).catch(() => undefined) : undefined;
    if (!facts?.isDirectory() || facts.uid !== process.getuid?.()) continue;
    if ((host === HOST && !isAlive(Number(pid))) || Date.now() - facts.mtimeMs > STALE_AFTER_MS) {
      await removeScratch(join(parent, name));
    }
  }
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code !== "ESRCH";
  }
}
