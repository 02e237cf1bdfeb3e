/** How to reach S3. Whatever is unset comes from the AWS SDK's own chain. Holds secrets: never log it. */
export interface StorageSettings {
  endpoint?: string;
  region?: string;
  accessKey?: string;
  secretKey?: string;
  sessionToken?: string;
  pathStyle?: boolean;
}

export interface FileReader {
  readonly size: number;
  /** Exactly `length` bytes, or an error. They land in `into` when it is given. */
  read(offset: number, length: number, into?: Uint8Array): Promise<Uint8Array>;
  close(): Promise<void>;
}

export interface FileWriter {
  /** The caller may reuse `bytes` once this resolves. */
  write(bytes: Uint8Array): Promise<void>;
  /** Makes the file durable, and returns its size. */
  finish(): Promise<number>;
  /** Leaves nothing behind. Safe to call at any time before `finish` has resolved. */
  abort(): Promise<void>;
}

export interface ListedFile {
  /** In canonical form. */
  path: string;
  size: number;
  modifiedAt: number;
}

export interface FailedRemoval {
  path: string;
  reason: string;
}

/**
 * Files on disk or on S3, by the absolute paths that LakeSoul records, in any of their spellings.
 * A path on another scheme, a missing file and a denied access are a `Refusal`.
 */
export interface Store {
  open(path: string): Promise<FileReader>;
  /** Undefined when there is no such file. */
  size(path: string): Promise<number | undefined>;
  /**
   * The one identity of a file or folder, under any spelling or link, as a canonical path. It need not exist.
   * Throws when it cannot tell. Nothing is remembered, since links change.
   */
  identify(path: string): Promise<string>;
  /**
   * Makes missing folders. Never replaces a file: on S3 it is `finish` that refuses.
   * The file and its new folders become as readable as the file `like` and its folder, group included.
   */
  create(path: string, like?: string): Promise<FileWriter>;
  /** Every file under the folder, at any depth. Symbolic links are neither followed nor listed. */
  list(folder: string): AsyncIterable<ListedFile>;
  /**
   * Removes exactly these files, in bulk; one that is already gone counts as removed.
   * On disk, the folders that this empties go too, up to but not including `root`.
   */
  remove(paths: readonly string[], root: string): Promise<FailedRemoval[]>;
  /** Drops what a writer that died left of this path, such as an open multipart upload. */
  abortUnfinished(path: string): Promise<void>;
  close(): void;
}
