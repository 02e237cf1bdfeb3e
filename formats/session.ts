/** What every operation is handed: an open lake, and the settings of the request. */
import type { StorageSettings } from "../lake/storage/store.js";
import type { PartitionAddress } from "../policy/address.js";
import type { Settings } from "../policy/setting-table.js";
import type { Conf, Layer } from "../policy/settings.js";
import type { Dependencies } from "./dependencies.js";
import type { CompactRequest, CompactResult } from "./lakesoul/compaction/request.js";

/** The partitions' workflows, which run every compaction of a LakeSoul table. */
export interface Workflows {
  compact(address: PartitionAddress, pool: string, request: CompactRequest): Promise<CompactResult>;
  close(): Promise<void>;
}

/** For a format whose work is done by an engine of its own, such as Spark. */
export interface EngineSettings {
  /** This process's `hoodie.*` and `spark.*`. These hold secrets, so they are never saved and never reach Temporal. */
  layers: Layer[];
  /** The same from the request, which beats the table's. */
  conf: Conf;
  storage: StorageSettings;
  worker: { cores: number; memory: number };
}

export type Tracker = <T>(what: string, total: number, work: (advance: () => void) => Promise<T>) => Promise<T>;

export interface Session {
  deps: Dependencies;
  /** The request's own settings, which are stronger than a table's. */
  conf: Conf;
  /** The process's and the request's settings, without any table's. */
  values: Settings;
  engine: EngineSettings;
  /** False in a database that serves other formats alone. */
  hasLakeSoul: boolean;
  /** Names the database, without its password. */
  description: string;
  /** Where this environment tells LakeSoul's writers to read from a standby, if it does. */
  standbySource(): string | undefined;
  /** If no service runs, a worker of our own serves these pools. */
  openWorkflows(pools: string[]): Promise<Workflows>;
  /** Runs long work, and may show how far it is. */
  track: Tracker;
}
