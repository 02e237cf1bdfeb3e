/** What Dredge needs of a table format. docs/design.md says how to add one. */
import type { Queryable } from "../lake/database/database.js";
import type { Report } from "../util/report.js";
import type { Dependencies } from "./dependencies.js";
import type { Finding } from "./finding.js";
import type {
  CleanTablesRequest,
  CompactTableRequest,
  ExplainRequest,
  HistoryRequest,
  MaintainRequest,
  OfPartition,
  SettingsChange,
  StatusRequest,
  TtlChange,
  VerifyRequest,
} from "./requests.js";
import type { Rounds } from "./rounds.js";
import type { Session } from "./session.js";
import type { Table } from "./table.js";

/** With "all", each format takes those of its tables that the request's scope covers. */
export type Targets<T> = T[] | "all";

/** A name that is no table's. `position` is its place among the tables that are reported with it. */
export interface Unfound {
  name: string;
  problem: string;
  position: number;
}

/** A table that the service maintains, with the worker pool that does so. */
export interface ServedTable {
  label: string;
  path: string;
  pool: string;
}

export interface TableFormat<T extends Table = Table> {
  /** In lower case. It is part of the names of its commands, workflows, activities, queues and metrics. */
  name: string;
  title: string;
  /** The fields of requests that have no meaning for it, and what to use instead. */
  rejects?: { fields: string[]; advice: string };
  /** Completes "Paused TABLE. …". */
  effectOfPause: string;

  list(session: Session): Promise<T[]>;
  /** By a name or a path, as the user typed it. */
  find(session: Session, text: string): Promise<T | undefined>;
  /** Whether --targetTableName takes the text for this table. */
  isCalled(table: T, text: string): boolean;
  /** Has the service inspect one table, or each, again. */
  wake(db: Queryable, tableId?: string): Promise<void>;

  status(
    session: Session,
    table: T | undefined,
    request: StatusRequest,
  ): Promise<Report<object[]> & { overview?: object }>;
  explain(session: Session, table: T, request: ExplainRequest): Promise<Report>;
  history(session: Session, table: T, request: HistoryRequest): Promise<Report>;
  /** Yields what it finds as it goes, so that a failure loses no earlier finding. */
  diagnose(session: Session): AsyncGenerator<Finding, ServedTable[]>;

  compact(session: Session, table: T, request: CompactTableRequest): Promise<Report>;
  clean(session: Session, tables: Targets<T>, request: CleanTablesRequest): Promise<Report<object[]>>;
  archive(session: Session, tables: Targets<T>): Promise<Report<object[]>>;
  /** The first format also reports on the names that no format knows. */
  maintain(
    session: Session,
    tables: Targets<T>,
    request: MaintainRequest,
    unfound: Unfound[],
  ): Promise<Report<{ table: string; problems: string[] }[]>>;
  changeSettings(session: Session, table: T, change: SettingsChange): Promise<Report>;

  /** Throws unless the table has this partition, or files of it that are queued for deletion. */
  requirePartition?(session: Session, table: T, partition: string): Promise<void>;
  verify?(session: Session, tables: Targets<T>, request: VerifyRequest): Promise<Report>;
  restore?(session: Session, table: T, request: OfPartition): Promise<Report>;
  changeTtl?(session: Session, table: T, change: TtlChange): Promise<Report>;
  /** Drops what Dredge no longer needs to remember, after a cleanup. */
  tidyUp?(deps: Dependencies): Promise<void>;

  registry?: Registry<T>;
  rounds?: Rounds;
}

export type RoundFormat = TableFormat & { rounds: Rounds };

/** For a format that has no catalog of its own. It gets the commands `dredge NAME add`, `remove` and `list`. */
export interface Registry<T extends Table = Table> {
  /** Arguments of `add`, for its help. */
  examples: string[];
  isEmpty(db: Queryable): Promise<boolean>;
  add(session: Session, name: string, path: string, settings: SettingsChange["set"]): Promise<Report>;
  remove(session: Session, table: T): Promise<void>;
  describe(session: Session): Promise<Report>;
}
