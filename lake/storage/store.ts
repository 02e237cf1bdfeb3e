/** How to reach S3. Whatever is unset comes from the AWS SDK's own chain. Holds secrets: never log it. */
export interface S3Settings {
  endpoint?: string;
  region?: string;
  accessKey?: string;
  secretKey?: string;
  sessionToken?: string;
  pathStyle?: boolean;
  /** The algorithm has Hadoop's name, such as `SSE-KMS`. */
  encryption?: { algorithm?: string; key?: string };
}

/** How Dredge reaches one bucket, for another program to do the same. Holds secrets: never log it. */
export interface S3Access {
  /** With the style of address that the server takes, and an endpoint that does not name the bucket. */
  settings: S3Settings;
  /** Where requests go. */
  address: URL;
  /** Where `settings` has no key: what the profile, the web identity or the machine's role gives now. */
  credentials?: () => Promise<{
    accessKeyId: string;
    secretAccessKey: string;
    sessionToken?: string;
    expiration?: Date;
  }>;
}

export interface HdfsCluster {
  /** The name service, or the NameNode's `host:port`. */
  name: string;
  /** The RPC addresses, `host:port` in lower case, by which paths can also name it. */
  nameNodes: string[];
  /** Of WebHDFS on each NameNode, or of the gateways. */
  urls: string[];
}

export interface HdfsSettings {
  clusters: HdfsCluster[];
  /** Of `fs.defaultFS`, if that is on HDFS. */
  defaultAuthority?: string;
  /** Where WebHDFS is sought on a NameNode that `clusters` does not list. */
  web?: { protocol: string; port: number };
  user?: string;
  kerberos?: boolean;
  /** Why HADOOP_CONF_DIR gave nothing. It matters only once a path needs it. */
  problem?: string;
}

/** Plain data, since child processes are sent it. Holds secrets: never log it. */
export interface StorageSettings extends S3Settings {
  /** The whole settings of each bucket that has some of its own. */
  buckets?: Record<string, S3Settings>;
  hdfs?: HdfsSettings;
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

/** Something about a store that works, but not as its owner may think. */
export interface Caveat {
  detail: string;
  fix: string;
}

/**
 * Files on disk, S3 or HDFS, by the absolute paths that LakeSoul records, in any of their spellings.
 * A path on another scheme, a missing file and a denied access are a `PermanentError`.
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
   * Makes missing folders. Never replaces a file: it may be `finish` that refuses.
   * The file and its new folders become as readable as the file `like` and its folder, group included.
   */
  create(path: string, like?: string): Promise<FileWriter>;
  /** Every file under the folder, at any depth. Symbolic links are neither followed nor listed. */
  list(folder: string): AsyncIterable<ListedFile>;
  /**
   * Removes exactly these files, in bulk; one that is already gone counts as removed.
   * On disk and HDFS, the folders that this empties go too, up to but not including `root`.
   */
  remove(paths: readonly string[], root: string): Promise<FailedRemoval[]>;
  /** Drops what a writer that died left of this path, such as an open multipart upload. */
  abortUnfinished(path: string): Promise<void>;
  /** Of the place where this file lies. */
  caveats(path: string): Promise<Caveat[]>;
  /** Those that requests for this file go to first. None for a disk. */
  servers(path: string): Promise<URL[]>;
  /** Undefined unless the file is on S3. */
  s3Access(path: string): Promise<S3Access | undefined>;
  close(): void;
}
