/** What LakeSoul's clients do, statement by statement, after DBManager.java, TransactionCommit.scala and metadata_client.rs. */
import { randomUUID } from "node:crypto";
import type pg from "pg";
import type { CommitOp } from "../../dev/metadata.js";
import type { Model, Statement } from "./model.js";
import type { Actor } from "./scheduler.js";
import { type FileOp, liveFiles, READ_STATE, replay, type Row, type State, type Table } from "./table.js";

export type ClientStep =
  | "Python write"
  | "JVM write"
  | "DELETE"
  | "complete-mode batch"
  | "UPDATE"
  | "overwrite"
  | "rollback"
  | "truncate"
  | "DROP PARTITION"
  | "pin"
  | "clone";

const JVM_RETRIES = 5;
const IN_PARTITION = "table_id = $1 and partition_desc = '-5'";

/** The client gives up, and its user sees an error. */
class Failure extends Error {}

const cancelling = (files: FileOp[]) => files.map((file): FileOp => ({ ...file, file_op: "del" }));

export class Client {
  private statement!: Statement;

  constructor(
    private readonly actor: Actor,
    private readonly connection: pg.PoolClient,
    private readonly table: Table,
    private readonly model: Model,
  ) {}

  /** `choice` picks the rows or the version that it is about. */
  async run(step: ClientStep, choice: number) {
    this.statement = this.model.statement(step);
    const steps: Record<ClientStep, () => Promise<unknown>> = {
      "Python write": () => this.write(choice, "AppendCommit", 0),
      "JVM write": () => this.write(choice, this.appendKind, JVM_RETRIES),
      DELETE: () => this.delete(choice),
      "complete-mode batch": () => this.replaceAll(choice),
      UPDATE: () => this.update(choice, false),
      overwrite: () => this.update(choice, true),
      rollback: () => this.rollback(choice),
      truncate: () => this.truncate(),
      "DROP PARTITION": () => this.drop(),
      pin: () => this.pin(choice),
      clone: () => this.clone(choice),
    };
    try {
      await steps[step]();
    } catch (error) {
      await this.connection.query("rollback");
      const isExpected = error instanceof Failure || "severity" in (error as object);
      await this.model.failed(this.statement, error as Error, isExpected);
    }
  }

  private get appendKind(): CommitOp {
    return this.table.isKeyed ? "MergeCommit" : "AppendCommit";
  }

  /** `after` runs before any other actor moves. */
  private query(label: string, text: string, values?: unknown[], after?: (result: pg.QueryResult) => void) {
    const call = { label: `${this.statement.step}: ${label}`, writes: !label.startsWith("reads") };
    return this.actor.call(call, (this.connection as any).processID, async () => {
      this.model.begun(this.statement);
      const result = await this.connection.query(text, values);
      after?.(result);
      return result;
    });
  }

  private async read(label = "reads the newest version"): Promise<State> {
    return (await this.query(label, READ_STATE, [this.table.id])).rows[0];
  }

  private async readFiles() {
    const state = await this.read("reads the table");
    this.model.read(this.statement, state);
    const files = liveFiles(state);
    if (!files.every((file) => this.table.has(file))) throw new Failure("A file is missing.");
    return { files, version: state.versions.at(-1)?.version ?? 0 };
  }

  private async insertCommit(op: CommitOp, files: FileOp[]) {
    const id = (this.statement.commit = randomUUID());
    await this.query(
      "inserts its commit row",
      `insert into data_commit_info (table_id, partition_desc, commit_id, file_ops, commit_op, timestamp)
       values ($1, '-5', $2, array(select f from json_populate_recordset(null::data_file_op, $3) f), $4, $5)`,
      [this.table.id, id, JSON.stringify(files), op, Date.now()],
    );
    return id;
  }

  /** The driver prepares its statements first, and that takes the snapshot. */
  private async inTransaction(
    label: string,
    text: string,
    values: unknown[],
    landed: (result: pg.QueryResult) => void,
  ) {
    await this.query("begins", "begin; select 1");
    const result = await this.query(label, text, values);
    await this.query("commits", "commit", [], () => landed(result));
  }

  private insertVersion(version: number, op: CommitOp, snapshot: string[], landed: () => void) {
    const text =
      "insert into partition_info (table_id, partition_desc, version, commit_op, snapshot) values ($1, '-5', $2, $3, $4)";
    return this.inTransaction(`inserts version ${version}`, text, [this.table.id, version, op, snapshot], landed);
  }

  /** With native metadata, a JVM writer tries again after any error. */
  private async withRetries(retries: number, attempt: (state: State, isRetry: boolean) => Promise<void>) {
    for (let tried = 0; ; tried++) {
      try {
        return await attempt(await this.read(), tried > 0);
      } catch (error) {
        if (error instanceof Failure || tried === retries) throw error;
        await this.connection.query("rollback");
      }
    }
  }

  private async append(op: CommitOp, files: FileOp[], retries: number, landed: () => void) {
    const id = await this.insertCommit(op, files);
    let tried = -1;
    await this.withRetries(retries, async ({ versions }, isRetry) => {
      const head = versions.at(-1);
      const version = (head?.version ?? -1) + 1;
      if (isRetry && version !== tried && head && ![op, "CompactionCommit", "UpdateCommit"].includes(head.op)) {
        throw new Failure("The table has a conflicting manipulation.");
      }
      tried = version;
      await this.insertVersion(version, op, [...(head?.snapshot ?? []), id], landed);
    });
  }

  private write(choice: number, op: CommitOp, retries: number) {
    const rows = this.model.newRows(choice);
    return this.append(op, this.table.write(rows), retries, () => this.model.landed(this.statement, [], rows));
  }

  /** With a key, Spark rewrites every file. Without one, those that hold a row that matches. */
  private touching(files: FileOp[], choice: number) {
    const all = this.table.rowsOf(files);
    const row: Row | undefined = all[choice % all.length];
    const holds = (file: FileOp) => this.table.rowsOf([file]).some(({ stamp }) => stamp === row?.stamp);
    const touched = this.table.isKeyed && row ? files : files.filter(holds);
    const rows = this.table.rowsOf(touched);
    return { touched, row, rows, others: rows.filter(({ stamp }) => stamp !== row?.stamp) };
  }

  private async delete(choice: number) {
    const { touched, rows, others } = this.touching((await this.readFiles()).files, choice);
    if (!touched.length) return;
    const files = [...this.table.write(others), ...cancelling(touched)];
    await this.append("AppendCommit", files, JVM_RETRIES, () => this.model.landed(this.statement, rows, others));
  }

  private async replaceAll(choice: number) {
    const { files } = await this.readFiles();
    const rows = this.model.newRows(choice);
    const landed = () => this.model.landed(this.statement, this.table.rowsOf(files), rows);
    await this.append(this.appendKind, [...this.table.write(rows), ...cancelling(files)], JVM_RETRIES, landed);
  }

  private async update(choice: number, isOverwrite: boolean) {
    const { files, version: readVersion } = await this.readFiles();
    const { touched, row, rows, others } = this.touching(files, choice);
    if (!isOverwrite && !row) return;
    const [replaced, before] = isOverwrite ? [files, this.table.rowsOf(files)] : [touched, rows];
    const after = isOverwrite ? this.model.newRows(choice) : [...others, this.model.restamped(row!)];
    const kept = liveFiles(await this.read("reads the files that it keeps")).filter(
      ({ path }) => !replaced.some((file) => file.path === path),
    );
    this.model.listed(this.statement);
    const id = await this.insertCommit("UpdateCommit", [...kept, ...this.table.write(after), ...cancelling(replaced)]);

    await this.withRetries(JVM_RETRIES, async ({ versions }, isRetry) => {
      const since = versions.filter(({ version }) => version > readVersion);
      const kinds = new Set(since.map(({ op }) => op));
      const isOnlyCompaction = kinds.size === 1 && kinds.has("CompactionCommit");
      const conflicts = isOnlyCompaction
        ? since.some(({ snapshot }) => snapshot.length > 1)
        : (readVersion > 0 || isRetry) && (kinds.has("UpdateCommit") || kinds.has("CompactionCommit"));
      if (conflicts) throw new Failure("The current operation conflicts with other data writing tasks.");
      const head = versions.at(-1);
      const later =
        isRetry && since.length && !isOnlyCompaction
          ? head!.snapshot.filter((each) => !this.statement.snapshot!.includes(each))
          : [];
      const landed = () => this.model.landed(this.statement, before, after, later.length > 0);
      await this.insertVersion((head?.version ?? -1) + 1, "UpdateCommit", [id, ...later], landed);
    });
  }

  private async rollback(choice: number) {
    const state = await this.read("reads the version to go back to");
    const target = state.versions[choice % state.versions.length];
    if (!target) return;
    this.model.read(this.statement, state, target);
    const rows = this.table.rowsOf(replay(state, target.snapshot).live);
    const head = (await this.read()).versions.at(-1);
    if (!head) throw new Failure("The partition is gone.");
    await this.insertVersion(head.version + 1, target.op, target.snapshot, () =>
      this.model.replaced(this.statement, rows),
    );
  }

  private async truncate() {
    const head = (await this.read()).versions.at(-1);
    if (head)
      await this.insertVersion(head.version + 1, "DeleteCommit", [], () => this.model.replaced(this.statement, []));
  }

  private async drop() {
    const values = [this.table.id];
    const dropped = () => this.model.replaced(this.statement, []);
    await this.inTransaction(
      "deletes the version rows",
      `delete from partition_info where ${IN_PARTITION}`,
      values,
      dropped,
    );
    const done = () => this.model.dropped(this.statement);
    await this.query("deletes the commit rows", `delete from data_commit_info where ${IN_PARTITION}`, values, done);
  }

  private async pin(choice: number) {
    const { versions } = await this.read();
    const text = `update partition_info set pinned = true where ${IN_PARTITION} and version = $2
      returning version || ':' || timestamp || ':' || snapshot::text as row`;
    const values = [this.table.id, versions[choice % versions.length]?.version];
    await this.inTransaction("pins a version", text, values, ({ rows }) => this.model.pinned(rows[0]?.row));
  }

  /** By SQL, version rows first, and the table's own row first or last. */
  private async clone(choice: number) {
    const values = [this.table.id, `table_${randomUUID()}`];
    const copy = (label: string, table: string, columns: string, after?: () => void) =>
      this.query(
        label,
        `insert into ${table} (table_id, ${columns}) select $2, ${columns} from ${table} where table_id = $1`,
        values,
        after,
      );
    const register = () =>
      copy("copies the table's row", "table_info", "table_path, table_schema, properties, partitions");
    if (choice % 2) await register();
    await copy("copies the version rows", "partition_info", "partition_desc, version, commit_op, timestamp, snapshot");
    const cloned = () => this.model.cloned(this.statement, values[1]!);
    await copy(
      "copies the commit rows",
      "data_commit_info",
      "partition_desc, commit_id, file_ops, commit_op, timestamp",
      cloned,
    );
    if (!(choice % 2)) await register();
  }
}
