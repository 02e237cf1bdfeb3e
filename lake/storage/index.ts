import { PermanentError } from "../../util/errors.js";
import { isOnHdfs, isOnS3, locationOf, pathAt, unsupportedScheme } from "../paths.js";
import { DiskStore } from "./disk/disk-store.js";
import { keepTicketRenewed } from "./hdfs/kerberos.js";
import type {
  Caveat,
  FailedRemoval,
  FileReader,
  FileWriter,
  ListedFile,
  S3Access,
  StorageSettings,
  Store,
} from "./store.js";
import { DEFAULT_TUNING, type Tuning } from "./timeouts.js";

export type * from "./store.js";

/** A store for every path that Dredge can reach. It connects to nothing until it is used. */
export function openStore(settings: StorageSettings, tuning: Partial<Tuning> = {}): Store {
  return new RoutingStore(settings, { ...DEFAULT_TUNING, ...tuning });
}

/** Turns each path into a location, and hands that to the store of its scheme. */
class RoutingStore implements Store {
  private readonly disk = new DiskStore();
  private s3: Promise<Store> | undefined;
  private hdfs: Promise<Store> | undefined;
  private readonly stopRenewing: (() => void) | undefined;

  constructor(
    private readonly settings: StorageSettings,
    private readonly tuning: Tuning,
  ) {
    if (settings.hdfs?.kerberos) this.stopRenewing = keepTicketRenewed(tuning.renewalMs);
  }

  private async storeFor(path: string): Promise<Store> {
    const unsupported = unsupportedScheme(path);
    if (unsupported) throw new PermanentError(unsupported);
    if (isOnHdfs(path)) {
      const { hdfs = { clusters: [] } } = this.settings;
      return (this.hdfs ??= import("./hdfs/hdfs-store.js").then(({ HdfsStore }) => new HdfsStore(hdfs, this.tuning)));
    }
    if (!isOnS3(path)) return this.disk;
    // The AWS SDK takes long to load, and each merge process would pay for it.
    return (this.s3 ??= import("./s3/s3-store.js").then(({ S3Store }) => new S3Store(this.settings, this.tuning)));
  }

  async open(path: string): Promise<FileReader> {
    return (await this.storeFor(path)).open(locationOf(path));
  }

  async size(path: string): Promise<number | undefined> {
    return (await this.storeFor(path)).size(locationOf(path));
  }

  async identify(path: string): Promise<string> {
    return pathAt(await (await this.storeFor(path)).identify(locationOf(path)));
  }

  async create(path: string, like?: string): Promise<FileWriter> {
    const store = await this.storeFor(path);
    // Owners and modes do not carry over from one kind of store to another.
    const isAlike = like !== undefined && (await this.storeFor(like)) === store;
    return store.create(locationOf(path), isAlike ? locationOf(like) : undefined);
  }

  async *list(folder: string): AsyncIterable<ListedFile> {
    for await (const file of (await this.storeFor(folder)).list(locationOf(folder))) {
      const path = pathAt(file.path);
      // No path leads to a key such as `a//b`. Listing it would name another file.
      if (locationOf(path) === file.path) yield { ...file, path };
    }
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
      work.set(store, (work.get(store) ?? new Set<string>()).add(locationOf(path)));
    }
    const reasons = new Map<string, string>();
    for (const [store, own] of work) {
      for (const { path, reason } of await store.remove([...own], locationOf(root))) reasons.set(path, reason);
    }
    for (const path of paths) {
      const reason = reasons.get(locationOf(path));
      if (reason !== undefined) failures.push({ path, reason });
    }
    return failures;
  }

  async abortUnfinished(path: string): Promise<void> {
    await (await this.storeFor(path)).abortUnfinished(locationOf(path));
  }

  async caveats(path: string): Promise<Caveat[]> {
    return (await this.storeFor(path)).caveats(locationOf(path));
  }

  async servers(path: string): Promise<URL[]> {
    return (await this.storeFor(path)).servers(locationOf(path));
  }

  async s3Access(path: string): Promise<S3Access | undefined> {
    return (await this.storeFor(path)).s3Access(locationOf(path));
  }

  close(): void {
    this.stopRenewing?.();
    for (const remote of [this.s3, this.hdfs]) remote?.then((store) => store.close()).catch(() => {});
    this.s3 = undefined;
    this.hdfs = undefined;
  }
}
