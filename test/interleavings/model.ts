/**
 * What the table must hold after each step, and what is excused.
 *
 * Always excused is what clients do to each other without Dredge, and what docs/clients.md names for all lakes: an UPDATE
 * fails across a compaction, and a statement fails if the version that it read expires under it. Without the fence,
 * so is what docs/fence.md names: a late DELETE or UPDATE, and a statement whose version expires under it.
 */
import type pg from "pg";
import { incrementalRead, streamOffset } from "../support/client-rules.js";
import type { ClientStep } from "./clients.js";
import { liveFiles, READ_STATE, replay, type Row, type State, type Table } from "./table.js";

export type FaultKind =
  | "a write is lost"
  | "a deleted row is back"
  | "the rows stay wrong"
  | "a kept version lacks a file"
  | "a pinned version is gone"
  | "a statement failed"
  | "a stream gets the wrong batch"
  | "Dredge failed";

export interface Statement {
  step: ClientStep;
  commit?: string;
  /** How many statements had landed when it began, and when an UPDATE listed the files that it keeps. */
  began?: number;
  listed?: number;
  /** Of the version that it read, and the partition's newest at that time. */
  row?: string;
  snapshot?: string[];
  newest?: string;
}

const APPENDS: ClientStep[] = ["Python write", "JVM write"];
const stampsOf = (rows: Row[]) => rows.map(({ stamp }) => stamp).sort((a, b) => a - b);

/** As multisets. */
function without(stamps: number[], others: number[]) {
  const left = [...others];
  return stamps.filter((stamp) => !left.includes(stamp) || !left.splice(left.indexOf(stamp), 1));
}

export class Model {
  readonly faults = new Map<FaultKind, string>();
  rows: Row[] = [];
  state: State = { versions: [], commits: {} };
  /** Whether partition.ttl may take the partition as it is now. */
  mayExpire = false;
  /** Clients have damaged the table by themselves, so nothing more can be demanded of it. */
  isSpoiled = false;
  private stamps = 0;
  private readonly history: Statement[] = [];
  /** The rows are whatever clients made of a race of their own. */
  private isUnknown = false;
  private awaitsUndo = false;
  private streamed?: { offset: number; commit: string };
  private readonly pins = new Set<string>();
  private readonly clones: string[] = [];
  private droppers = 0;
  private readonly failures: (() => void)[] = [];

  constructor(
    private readonly sql: pg.Pool,
    private readonly table: Table,
    private readonly excusesUnfenced: boolean,
  ) {}

  newRows(choice: number): Row[] {
    return [...new Set([choice % 5, (choice >> 3) % 5])].map((id) => ({ id, stamp: ++this.stamps }));
  }

  restamped({ id }: Row): Row {
    return { id, stamp: ++this.stamps };
  }

  get hasFailures() {
    return this.failures.length > 0;
  }

  fault(kind: FaultKind, detail: string) {
    if (!this.faults.has(kind) && !this.isSpoiled) this.faults.set(kind, detail);
  }

  statement(step: ClientStep): Statement {
    return { step };
  }

  begun(statement: Statement) {
    if (statement.began === undefined && statement.step === "DROP PARTITION") this.droppers++;
    statement.began ??= this.history.length;
  }

  read(statement: Statement, { versions }: State, version = versions.at(-1)) {
    Object.assign(statement, { row: version?.row, snapshot: version?.snapshot ?? [], newest: versions.at(-1)?.row });
    if (
      this.awaitsUndo ||
      (this.excusesUnfenced && replay(this.state, version?.snapshot).hasIdleDeletes && statement.step === "rollback")
    )
      this.isSpoiled = true;
  }

  listed(statement: Statement) {
    statement.listed = this.history.length;
    if (this.awaitsUndo) this.isSpoiled = true;
  }

  private rivalsOf({ began }: Statement) {
    return this.history.slice(began);
  }

  private hasExpired({ row }: Statement) {
    return row !== undefined && !this.state.versions.some((version) => version.row === row);
  }

  private isOvertaken({ newest }: Statement) {
    return newest !== this.state.versions.at(-1)?.row;
  }

  private land(statement: Statement) {
    const isDrop = statement.step === "DROP PARTITION";
    const rivals = this.rivalsOf(statement);
    // A drop is two statements, and takes along whatever other clients have committed or are about to.
    if (this.droppers > Number(isDrop) || rivals.some(({ step }) => isDrop || step === "DROP PARTITION"))
      this.isSpoiled = true;
    if (this.excusesUnfenced && this.hasExpired(statement)) this.isSpoiled = true;
    this.history.push(statement);
    this.mayExpire = false;
    return rivals;
  }

  /** The statement replaced the rows that it had read by others. An append read none. */
  landed(statement: Statement, before: Row[], after: Row[], carriesOthers = false) {
    const isUpdate = statement.listed !== undefined;
    const isAppend = APPENDS.includes(statement.step);
    const racesWithListing = isUpdate && (this.history.length > statement.listed! || carriesOthers);
    const rivals = this.land(statement);
    const conflicts = !isAppend && rivals.some(({ step }) => !APPENDS.includes(step));
    if (this.excusesUnfenced && !isAppend) {
      if (conflicts || this.awaitsUndo || (isUpdate && this.isOvertaken(statement))) this.isSpoiled = true;
      this.awaitsUndo = true;
    }
    const gone = new Set(stampsOf(before));
    // Two statements that rewrite different files do not conflict. With a key, each rewrites all.
    const isDisjoint = !this.table.isKeyed && !without([...gone], stampsOf(this.rows)).length;
    this.isUnknown ||= racesWithListing || (conflicts && !isDisjoint && this.table.isKeyed);
    this.rows = this.table.merged([...this.rows.filter(({ stamp }) => !gone.has(stamp)), ...after]);
    if (conflicts && !isDisjoint && !this.table.isKeyed && !racesWithListing) {
      this.fault(
        "a deleted row is back",
        `${statement.step} landed, though another client had removed rows that it rewrote.`,
      );
    }
    if (!isUpdate && !rivals.length && this.state.versions.length) {
      this.streamed = { offset: streamOffset(this.state.versions), commit: statement.commit! };
    }
  }

  /** A rollback, a truncate or a drop. */
  replaced(statement: Statement, rows: Row[]) {
    this.land(statement);
    this.rows = rows;
    this.awaitsUndo = false;
    if (statement.step === "DROP PARTITION") this.pins.clear();
  }

  dropped(statement: Statement) {
    this.droppers--;
    if (this.history.at(-1) !== statement) this.isSpoiled = true;
    this.history.push(statement);
  }

  pinned(row: string | undefined) {
    if (row) this.pins.add(row);
  }

  cloned(statement: Statement, id: string) {
    if (!this.droppers && !this.rivalsOf(statement).some(({ step }) => step === "DROP PARTITION")) this.clones.push(id);
  }

  async failed(statement: Statement, error: Error, isExpected: boolean) {
    // As if its commit row had been seen waiting for long, so that nothing here has to wait in real time.
    await this.sql.query(
      `insert into dredge.sightings select $1, '-5', $2, 0, false where $2::uuid is not null
       on conflict (table_id, partition_desc, commit_id) do update set first_seen_at = 0`,
      [this.table.id, statement.commit],
    );
    // Judged at the next check, since the commit that made it fail may not have been counted yet.
    this.failures.push(() => this.judgeFailure(statement, error, isExpected));
  }

  private judgeFailure(statement: Statement, error: Error, isExpected: boolean) {
    const { step } = statement;
    if (step === "DROP PARTITION") this.droppers--;
    const isUpdate = step === "UPDATE" || step === "overwrite";
    // Above read committed, PostgreSQL itself fails a change to rows that changed after the snapshot.
    const mustRunAgain =
      (step === "DROP PARTITION" || step === "pin") && /^40/.test((error as pg.DatabaseError).code ?? "");
    const isExcused =
      this.rivalsOf(statement).length > 0 ||
      this.droppers > 0 ||
      mustRunAgain ||
      this.hasExpired(statement) ||
      (isUpdate && this.isOvertaken(statement)) ||
      (this.excusesUnfenced && (step === "rollback" || step === "truncate"));
    if (isExpected && isExcused) return;
    this.fault(step === "Python write" ? "a write is lost" : "a statement failed", `${step}: ${error.message}`);
  }

  private checkFiles(name: string, state: State) {
    for (const { version, snapshot } of state.versions) {
      const lacking =
        snapshot.find((id) => !state.commits[id]) ??
        replay(state, snapshot).live.find((file) => !this.table.has(file))?.path;
      if (lacking) this.fault("a kept version lacks a file", `Version ${version} of ${name} lacks ${lacking}.`);
    }
  }

  /** `isLast` says that Dredge has had the table to itself, and has nothing more to do. */
  async check(isLast = false) {
    const read = async (id: string): Promise<State> => (await this.sql.query(READ_STATE, [id])).rows[0];
    const state = (this.state = await read(this.table.id));
    const { versions } = state;
    for (const judge of this.failures.splice(0)) judge();
    if (this.isSpoiled) return;
    this.checkFiles("the table", state);
    for (const id of this.clones) this.checkFiles("a clone", await read(id));
    for (const row of this.pins)
      if (!versions.some((each) => each.row === row)) this.fault("a pinned version is gone", row);

    const actual = this.table.rowsOf(liveFiles(state));
    if (this.isUnknown) this.rows = actual;
    if (this.mayExpire && !versions.length) this.rows = [];
    this.isUnknown = false;
    this.awaitsUndo &&=
      replay(state, versions.at(-1)?.snapshot).hasIdleDeletes && versions.at(-1)?.op !== "UpdateCommit";
    if (this.awaitsUndo && !isLast) return void (this.streamed = undefined);

    const lost = without(stampsOf(this.rows), stampsOf(actual));
    const extra = without(stampsOf(actual), stampsOf(this.rows));
    const difference = `The rows with the stamps [${lost}] are missing, and [${extra}] should not be there.`;
    if (lost.length || extra.length)
      this.fault(
        isLast ? "the rows stay wrong" : lost.length ? "a write is lost" : "a deleted row is back",
        difference,
      );

    const { streamed } = this;
    this.streamed = undefined;
    // A transaction bears the time at which it began, which may be before the stream's offset.
    if (!streamed || (versions.at(-1)?.timestamp ?? 0) < streamed.offset) return;
    const batch = incrementalRead(versions, streamed.offset);
    if (batch.join() !== streamed.commit)
      this.fault("a stream gets the wrong batch", `It gets [${batch}], not ${streamed.commit}.`);
  }
}
