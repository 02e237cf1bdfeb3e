import { type FileHandle, lstat, mkdir, open, opendir, rmdir, stat, unlink } from "node:fs/promises";
import { dirname } from "node:path";
import { PermanentError } from "../../../util/errors.js";
import { bufferForRange } from "../range.js";
import type { Caveat, FailedRemoval, FileReader, FileWriter, ListedFile, Store } from "../store.js";
import { accessOf, grantAccess, makeFolders } from "./access.js";
import { codeOf, explain, explained, unlessGone } from "./errors.js";
import { realLocation } from "./links.js";

/** One call of read or write moves less than 2 GiB. */
const LARGEST_CALL = 1 << 30;
/** The disk then works beside the merge, and little is left for the sync at the end. */
const SYNC_EVERY = 16 << 20;
/** Each lost race needs another cleanup to remove the same folder within microseconds. */
const CREATE_TRIES = 50;
/** Twice Node's four file threads, to keep them busy. */
const REMOVALS_AT_ONCE = 8;

/** Files on a local or mounted disk. It takes and gives locations, not paths: see paths.ts. */
export class DiskStore implements Store {
  async open(path: string): Promise<FileReader> {
    const handle = await explained("read", path, () => open(path, "r"));
    try {
      const facts = await explained("read", path, () => handle.stat());
      if (!facts.isFile()) throw new PermanentError(`Cannot read ${path}: it is not a file.`);
      return new DiskReader(path, handle, facts.size);
    } catch (error) {
      await handle.close();
      throw error;
    }
  }

  async size(path: string): Promise<number | undefined> {
    const facts = await explained("read", path, () => unlessGone(stat(path)));
    return facts?.isFile() ? facts.size : undefined;
  }

  identify(path: string): Promise<string> {
    return explained("resolve", path, () => realLocation(path));
  }

  async create(path: string, like?: string): Promise<FileWriter> {
    const access = like === undefined ? undefined : await explained("read", like, () => accessOf(like));
    const handle = await explained("write", path, async () => {
      for (let tries = 1; ; tries++) {
        try {
          if (access) await makeFolders(dirname(path), access.folder);
          else await mkdir(dirname(path), { recursive: true });
          return await open(path, "wx", access ? 0o600 : 0o666);
        } catch (error) {
          // A cleanup may remove a folder while it is still empty. Node's mkdir then takes one that it just saw for a file.
          if (!["ENOENT", "ENOTDIR"].includes(codeOf(error)) || tries === CREATE_TRIES) throw error;
        }
      }
    });
    const writer = new DiskWriter(path, handle);
    try {
      if (access) await grantAccess(handle, path, access.file);
    } catch (error) {
      await writer.abort();
      throw explain("write", path, error);
    }
    return writer;
  }

  async *list(folder: string): AsyncIterable<ListedFile> {
    const pending = [folder];
    for (let current = pending.pop(); current !== undefined; current = pending.pop()) {
      const parent = current;
      for await (const entry of (await explained("list", parent, () => unlessGone(opendir(parent)))) ?? []) {
        const path = `${parent === "/" ? "" : parent}/${entry.name}`;
        const facts = await explained("list", path, () => unlessGone(lstat(path)));
        if (facts?.isDirectory()) pending.push(path);
        else if (facts?.isFile()) yield { path, size: facts.size, modifiedAt: Math.floor(facts.mtimeMs) };
      }
    }
  }

  async remove(paths: readonly string[], root: string): Promise<FailedRemoval[]> {
    const failures: FailedRemoval[] = [];
    const queue = paths.values();
    const removeQueued = async (): Promise<void> => {
      for (const path of queue) {
        await unlessGone(unlink(path)).catch((error: unknown) => {
          failures.push({ path, reason: explain("delete", path, error).message });
        });
      }
    };
    await Promise.all(Array.from({ length: REMOVALS_AT_ONCE }, removeQueued));
    for (const folder of new Set(paths.map((path) => dirname(path)))) await removeEmptyFolders(folder, root);
    return failures;
  }

  /** On disk an unfinished file lies at its own path, where `remove` finds it. */
  async abortUnfinished(): Promise<void> {}

  async caveats(): Promise<Caveat[]> {
    return [];
  }

  async servers(): Promise<URL[]> {
    return [];
  }

  async s3Access(): Promise<undefined> {}

  close(): void {}
}

class DiskReader implements FileReader {
  constructor(
    private readonly path: string,
    private readonly handle: FileHandle,
    readonly size: number,
  ) {}

  async read(offset: number, length: number, into?: Uint8Array): Promise<Uint8Array> {
    const bytes = bufferForRange(this.path, this.size, offset, length, into);
    for (let done = 0; done < length;) {
      const { bytesRead } = await explained("read", this.path, () =>
        this.handle.read(bytes, done, Math.min(length - done, LARGEST_CALL), offset + done),
      );
      if (bytesRead === 0) throw new Error(`${this.path} became shorter while Dredge was reading it.`);
      done += bytesRead;
    }
    return bytes;
  }

  close(): Promise<void> {
    return this.handle.close();
  }
}

class DiskWriter implements FileWriter {
  private size = 0;
  private writes: Promise<void> = Promise.resolve();
  private syncedSize = 0;
  private syncs: Promise<void> = Promise.resolve();
  private finished = false;

  constructor(
    private readonly path: string,
    private readonly handle: FileHandle,
  ) {}

  write(bytes: Uint8Array): Promise<void> {
    // Chained, so that writes keep their order and a failed one also fails `finish`.
    this.writes = this.writes.then(() => explained("write", this.path, () => this.append(bytes)));
    return this.writes;
  }

  private async append(bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      const { bytesWritten } = await this.handle.write(bytes, done, Math.min(bytes.length - done, LARGEST_CALL));
      done += bytesWritten;
    }
    this.size += bytes.length;
    if (this.size < this.syncedSize + SYNC_EVERY) return;
    this.syncedSize = this.size;
    // The kernel reports a failed sync only once, so `finish` must hear of this one's.
    this.syncs = this.syncs.then(() => this.handle.datasync());
    this.syncs.catch(() => {});
  }

  async finish(): Promise<number> {
    await this.writes;
    await explained("write", this.path, async () => {
      await this.syncs;
      await this.handle.sync();
      await this.handle.close();
      await syncFoldersAbove(this.path);
    });
    this.finished = true;
    return this.size;
  }

  async abort(): Promise<void> {
    if (this.finished) return;
    await this.writes.catch(() => {});
    await this.handle.close().catch(() => {});
    await explained("delete", this.path, () => unlessGone(unlink(this.path)));
  }
}

/**
 * A file survives a power cut only if every folder entry that leads to it does. Another process may have made those
 * folders a moment ago, so all are synced, not only those that we made. Syncing an unchanged folder is nearly free.
 */
async function syncFoldersAbove(path: string): Promise<void> {
  for (let folder = dirname(path); ; folder = dirname(folder)) {
    let handle: FileHandle | undefined;
    try {
      handle = await open(folder, "r");
      await handle.sync();
    } catch (error) {
      // Some mounts cannot sync a folder, and one far above the table may be closed to us.
      if (!["EINVAL", "ENOTSUP", "ENOSYS", "EBADF", "EACCES", "EPERM", "EROFS"].includes(codeOf(error))) throw error;
    } finally {
      await handle?.close();
    }
    if (folder === "/") return;
  }
}

async function removeEmptyFolders(deepest: string, root: string): Promise<void> {
  for (let folder = deepest; folder.startsWith(`${root}/`) && folder !== "/"; folder = dirname(folder)) {
    try {
      await rmdir(folder);
    } catch (error) {
      if (codeOf(error) !== "ENOENT") return;
    }
  }
}
