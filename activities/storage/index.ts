import { Refusal } from "../refusal.js";
import { DiskStore } from "./disk.js";
import { canonicalPath, isOnS3, unsupportedScheme } from "./paths.js";
import type { FailedRemoval, FileReader, FileWriter, ListedFile, StorageSettings, Store } from "./store.js";

export type * from "./store.js";

/** A store for every path that Dredge can reach. It connects to nothing until it is used. */
export function openStore(settings: StorageSettings): Store {
  return new RoutingStore(settings);
}

/** Hands each path, in canonical form, to the store of its scheme. */
class RoutingStore implements Store {
  private readonly disk = new DiskStore();
  private s3: Promise<Store> | undefined;

  constructor(private readonly settings: StorageSettings) {}

  private async storeFor(path: string): Promise<Store> {
    const unsupported = unsupportedScheme(path);
    if (unsupported) throw new Refusal(unsupported);
    if (!isOnS3(path)) return this.disk;
    throw new Refusal(`${path} is on S3, which this build cannot reach.`);
  }

  async open(path: string): Promise<FileReader> {
    return (await this.storeFor(path)).open(canonicalPath(path));
  }

  async size(path: string): Promise<number | undefined> {
    return (await this.storeFor(path)).size(canonicalPath(path));
  }

  async create(path: string): Promise<FileWriter> {
    return (await this.storeFor(path)).create(canonicalPath(path));
  }

  async *list(folder: string): AsyncIterable<ListedFile> {
    yield* (await this.storeFor(folder)).list(canonicalPath(folder));
  }

  /** Failures name each path as the caller spelled it. */
  async remove(paths: readonly string[], root: string): Promise<FailedRemoval[]> {
    const failures: FailedRemoval[] = [];
    const work = new Map<Store, Set<string>>();
    for (const path of paths) {
      const reason = unsupportedScheme(path);
      if (reason) {
        failures.push({ path, reason });
        continue;
      }
      const store = await this.storeFor(path);
      work.set(store, (work.get(store) ?? new Set<string>()).add(canonicalPath(path)));
    }
    const reasons = new Map<string, string>();
    for (const [store, own] of work) {
      for (const { path, reason } of await store.remove([...own], root)) reasons.set(path, reason);
    }
    for (const path of paths) {
      const reason = reasons.get(canonicalPath(path));
      if (reason !== undefined) failures.push({ path, reason });
    }
    return failures;
  }

  async abortUnfinished(path: string): Promise<void> {
    await (await this.storeFor(path)).abortUnfinished(canonicalPath(path));
  }

  close(): void {
    this.s3?.then((store) => store.close()).catch(() => {});
    this.s3 = undefined;
  }
}
