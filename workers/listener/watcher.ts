/** Finds the partitions that have work: by polling for recent versions, and by scans that catch whatever that missed. */
import type { Dependencies } from "../../formats/dependencies.js";
import {
  hasFewVersions,
  longestSnapshots,
  parseNotification,
  readInspectionRequests,
  recentChanges,
  recordedAsDue,
  tableMarks,
  writeMark,
} from "../../formats/lakesoul/catalog/changes.js";
import { putOffParked } from "../../formats/lakesoul/catalog/partition-state.js";
import { listTables, tableIdsAt } from "../../formats/lakesoul/catalog/tables.js";
import { type Call, findWork, findWorkInTable } from "../../formats/lakesoul/discovery/find-work.js";
import { loadContext, settingsDigest, type TableContext } from "../../formats/lakesoul/table-context.js";
import type { PartitionKey } from "../../lake/database/database.js";
import { readSettingsDigests } from "../../lake/database/lake.js";
import { inScope } from "../../policy/scopes.js";
import { groupBy } from "../../util/collections.js";
import { messageOf } from "../../util/errors.js";
import { HOUR, MINUTE, SECOND } from "../../util/units.js";

/** A version bears the time at which its transaction began, so a slow one shows up behind newer ones. */
const OVERLAP = MINUTE;
/** Polls take about a fiftieth of the time, and come at least once a second. */
const BETWEEN_POLLS = { perPolling: 50, longest: SECOND };
const AFTER_A_FAILURE = 5 * SECOND;
const TABLES_EVERY = 10 * SECOND;
const MOST_HINTS = 10_000;
/** More than the workers can compact before the scan has come round. */
const MOST_TAKEN_FIRST = 2000;

function partitionsOf(keys: PartitionKey[]): string[] {
  return [...new Set(keys.map((key) => key.partition))];
}

export class Watcher {
  private lastWrite = "";
  private polledAt = 0;
  private nextPollAt = 0;
  private scannedAt = Date.now();
  /** The versions within the overlap that have been dealt with. Undefined until the first poll. */
  private marks?: Set<string>;
  private tables?: { marks: Map<string, string>; at: number; lastWrite: string };
  private requests?: Map<string, number>;
  /** Tables whose scans go ahead of the others. */
  private readonly asked = new Set<string>();
  private readonly hints = new Set<string>();
  /** `afresh` also takes the partitions that are awake, or whose settings changed. "" is the whole lake. */
  private readonly scans = new Map<string, { afresh: boolean; notBefore: number }>([
    ["", { afresh: true, notBefore: 0 }],
  ]);

  constructor(
    private readonly deps: Dependencies,
    private readonly namespaces: string[] | undefined,
    private readonly offer: (call: Call) => void,
  ) {}

  hint(payload: string): void {
    if (this.hints.size < MOST_HINTS) this.hints.add(payload);
  }

  requestScan(afresh: boolean, tableId = "", notBefore = 0): void {
    this.scans.set(tableId, { afresh: afresh || (this.scans.get(tableId)?.afresh ?? false), notBefore });
  }

  /** Polls if it is time to. A failure leaves everything to be found by the next poll, or by a scan. */
  async poll(): Promise<void> {
    const startedAt = performance.now();
    if (!this.hints.size && startedAt < this.nextPollAt) return;
    try {
      await this.noticeChanges();
    } finally {
      const took = performance.now() - startedAt;
      this.nextPollAt = startedAt + Math.min(BETWEEN_POLLS.longest, BETWEEN_POLLS.perPolling * took);
    }
  }

  /** Works off the scans that are due. Polls go on beside it. */
  async scan(signal: AbortSignal): Promise<void> {
    if (!this.marks) return;
    if (Date.now() > this.scannedAt + HOUR) this.requestScan(false);
    const whole = this.scans.get("");
    if (whole) {
      if (whole.afresh) await this.takeLikelyDue(signal);
      const tables = await listTables(this.deps.postgres);
      if (this.scans.get("") === whole) this.scans.delete("");
      this.scannedAt = Date.now();
      for (const { id, namespace } of tables)
        if (inScope(this.namespaces, namespace)) this.requestScan(whole.afresh, id);
    }

    for (const [tableId, { notBefore }] of [...this.scans]) {
      // What somebody has just asked for does not wait for a scan of the whole lake.
      for (const asked of this.asked) await this.scanTable(asked, signal);
      if (tableId && notBefore <= Date.now()) await this.scanTable(tableId, signal);
    }
  }

  private async noticeChanges(): Promise<void> {
    const isAfterGap = this.marks !== undefined && Date.now() > this.polledAt + OVERLAP / 2;
    const { postgres } = this.deps;
    const lastWrite = await writeMark(postgres);
    if (isAfterGap) this.requestScan(false);
    this.polledAt = Date.now();
    await this.noticeChangedTables(lastWrite);
    if (lastWrite === this.lastWrite && !this.hints.size) return;

    await this.noticeInspectionRequests();
    const recent = await recentChanges(postgres, OVERLAP);
    const markOf = ({ tableId, partition, mark }: (typeof recent)[number]): string =>
      `${tableId}\0${partition}\0${mark}`;
    // What the first poll sees is left to the scan that follows it.
    const changed = [
      ...recent.filter((change) => this.marks && !this.marks.has(markOf(change))),
      ...(await this.takeHints()),
    ];
    for (const [tableId, keys] of groupBy(changed, (key) => key.tableId)) {
      await this.inTable(tableId, false, (context) => this.inspectChanged(context, partitionsOf(keys)));
    }
    this.lastWrite = lastWrite;
    this.marks = new Set(recent.map(markOf));
  }

  private async scanTable(tableId: string, signal: AbortSignal): Promise<void> {
    const scan = this.scans.get(tableId);
    this.scans.delete(tableId);
    this.asked.delete(tableId);
    if (!scan || signal.aborted) return;
    await this.inTable(tableId, scan.afresh, async (context) => {
      for await (const calls of findWorkInTable(this.deps, context, scan.afresh)) {
        if (signal.aborted) return;
        this.offerPressing(calls);
      }
    });
  }

  /** An expiry that is far off needs no workflow yet. The expiry run starts one in time. */
  private offerPressing(calls: Call[]): void {
    for (const call of calls) if (call.hasMerges || call.dueIn < HOUR) this.offer(call);
  }

  /** A scan of a large lake takes minutes, and what is due already must not wait for it. */
  private async takeLikelyDue(signal: AbortSignal): Promise<void> {
    const { postgres } = this.deps;
    if (await hasFewVersions(postgres)) return;
    const likely = [
      ...(await recordedAsDue(postgres, MOST_TAKEN_FIRST)),
      ...(await longestSnapshots(postgres, MOST_TAKEN_FIRST)),
    ];
    for (const [tableId, keys] of groupBy(likely, (key) => key.tableId)) {
      if (signal.aborted) return;
      await this.inTable(tableId, true, async (context) => {
        for await (const calls of findWork(this.deps, context, partitionsOf(keys))) this.offerPressing(calls);
      });
    }
  }

  private async noticeInspectionRequests(): Promise<void> {
    const requests = await readInspectionRequests(this.deps.postgres);
    // What came before the first poll is left to the scan that follows it.
    for (const [tableId, at] of this.requests ? requests : [])
      if (this.requests!.get(tableId) !== at) this.ask(tableId);
    this.requests = requests;
  }

  private ask(tableId: string): void {
    this.requestScan(true, tableId);
    if (tableId) this.asked.add(tableId);
  }

  /** A changed property, such as a TTL or the pool, takes effect without waiting for a commit or an expiry run. */
  private async noticeChangedTables(lastWrite: string): Promise<void> {
    const before = this.tables;
    if (before && (before.lastWrite === lastWrite || Date.now() < before.at + TABLES_EVERY)) return;
    const marks = await tableMarks(this.deps.postgres);
    for (const [tableId, mark] of before ? marks : []) {
      if (before!.marks.get(tableId) !== mark)
        await this.inTable(tableId, true, (context) => this.inspectChanged(context, []));
    }
    this.tables = { marks, lastWrite, at: Date.now() };
  }

  private async takeHints(): Promise<PartitionKey[]> {
    const parsed = [...this.hints].flatMap((payload) => parseNotification(payload) ?? []);
    this.hints.clear();
    const keys: PartitionKey[] = [];
    for (const [path, ofTable] of groupBy(parsed, ({ tablePath }) => tablePath)) {
      for (const tableId of await tableIdsAt(this.deps.postgres, path))
        keys.push(...ofTable.map(({ partition }) => ({ tableId, partition })));
    }
    return keys;
  }

  private async inspectChanged(context: TableContext, partitions: string[]): Promise<void> {
    const { id } = context.table;
    const inspectedUnder = (await readSettingsDigests(this.deps.postgres, [id])).get(id);
    if (inspectedUnder !== settingsDigest(context)) this.ask(id);
    const putOff = new Set(partitions.length ? await putOffParked(this.deps.postgres, id, partitions) : []);
    const others = partitions.filter((partition) => !putOff.has(partition));
    for await (const calls of findWork(this.deps, context, others)) calls.forEach(this.offer);
  }

  /** One table's failure does not hold up the others. It is scanned again shortly. */
  private async inTable(
    tableId: string,
    afresh: boolean,
    work: (context: TableContext) => Promise<void>,
  ): Promise<void> {
    const { postgres, layers, log } = this.deps;
    let context;
    try {
      context = await loadContext(postgres, layers, tableId);
      if (context && inScope(this.namespaces, context.table.namespace)) await work(context);
    } catch (error) {
      if (context) log.warn({ table: context.label, reason: messageOf(error) }, "could not inspect the table");
      this.requestScan(afresh, tableId, Date.now() + AFTER_A_FAILURE);
    }
  }
}
