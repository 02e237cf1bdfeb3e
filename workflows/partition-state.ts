/** What a partition's workflow remembers, and how messages change it. */
import { allHandlersFinished, condition, setHandler, sleep, Trigger, workflowInfo } from "@temporalio/workflow";
import type { Assessment } from "../formats/lakesoul/compaction/plan.js";
import type { CompactRequest, CompactResult } from "../formats/lakesoul/compaction/request.js";
import type { PartitionKey } from "../lake/database/database.js";
import type { PartitionAddress } from "../policy/address.js";
import { DAY, formatTime, MINUTE, SECOND } from "../util/units.js";
import { Alarm } from "./alarm.js";
import { describeStatus } from "./details.js";
import {
  commitSignal,
  compactSignal,
  compactUpdate,
  type PartitionStatus,
  pauseSignal,
  resumeSignal,
  statusQuery,
  type TableHint,
} from "./messages.js";
import { retryForever } from "./proxies.js";
import { showInWebUi } from "./show.js";

/** What outlives a continue-as-new. */
export interface Carried {
  watching: boolean;
  signalled?: CompactRequest;
  lastCompaction?: PartitionStatus["lastCompaction"];
}

export interface Request {
  request: CompactRequest;
  reply?: (result: CompactResult) => void;
}

/** Far below Temporal's limit, so that a worker that has lost its cache replays little. */
const EVENTS_A_RUN = 1500;

/** Signals are typed by hand in the Web UI, so any JSON may arrive. */
function requestFrom(input: unknown): CompactRequest {
  const { full, rewrite, planned, conf } = Object(input) as Record<string, unknown>;
  const pairs = Object.entries(Object(conf) as object).map(([key, value]) => [key, String(value)] as const);
  return {
    full: full !== false && planned !== true,
    rewrite: (rewrite === true && planned !== true) || undefined,
    planned: planned === true,
    conf: Object.fromEntries(pairs),
  };
}

export class PartitionWorkflowState {
  /** Whether the service looks after the partition. A workflow that only a request started does nothing unasked. */
  private watching: boolean;
  private mustInspect = true;
  /** The assessment that the last commit brought along. */
  private assessment?: Assessment;
  status: PartitionStatus;
  /** Rounds in a row that had work and got nowhere. */
  private setbacks = 0;
  private gotNowhere = false;
  /** Set while a plan's merges run. */
  onPoolNamed?: (pool: string) => void;
  private signalled?: CompactRequest;
  private readonly awaited: Request[] = [];
  private pausing = Promise.resolve();
  private busyAt = Date.now();
  private readonly alarm = new Alarm(() => (this.mustInspect = true));

  constructor(
    public address: PartitionAddress,
    carried?: Carried,
  ) {
    const { namespace, name, path, partition } = address;
    this.watching = carried?.watching ?? false;
    this.signalled = carried?.signalled;
    this.status = {
      table: name ? `${namespace}.${name}` : path,
      partition,
      state: "starting",
      paused: false,
      why: "Inspecting the partition.",
      levels: [],
      triggers: [],
      lastCompaction: carried?.lastCompaction,
    };
  }

  get key(): PartitionKey {
    return { tableId: this.address.tableId, partition: this.address.partition };
  }

  get carried(): Carried {
    return { watching: this.watching, signalled: this.signalled, lastCompaction: this.status.lastCompaction };
  }

  private get hasRequest(): boolean {
    return this.awaited.length > 0 || (this.signalled !== undefined && !this.status.paused);
  }

  private get isLong(): boolean {
    const { continueAsNewSuggested, historyLength } = workflowInfo();
    return continueAsNewSuggested || historyLength > EVENTS_A_RUN;
  }

  /** It lives while it has anything to wait for, and a day beyond. */
  private get isDone(): boolean {
    const isOver = this.status.state === "gone" ? !this.status.nextLookAt : Date.now() >= this.busyAt + DAY;
    return isOver && !this.mustInspect && !this.hasRequest && !this.signalled;
  }

  listen(): void {
    setHandler(statusQuery, () => this.status);
    setHandler(commitSignal, (hint) => {
      this.follow(hint);
      if (typeof hint?.pool === "string") this.onPoolNamed?.(hint.pool);
      this.watching = true;
      this.mustInspect = true;
      this.busyAt = Date.now();
    });
    setHandler(compactSignal, (input) => void (this.signalled = requestFrom(input)));
    setHandler(pauseSignal, () => this.setPaused(true));
    setHandler(resumeSignal, () => this.setPaused(false));
    setHandler(compactUpdate, async (input) => {
      const result = new Trigger<CompactResult>();
      this.follow(input);
      this.awaited.push({ request: requestFrom(input), reply: result.resolve });
      return await result;
    });
  }

  /** Waits until there is something to do, and says what. */
  async wait(): Promise<"request" | "inspect" | "continue as new" | "end"> {
    for (;;) {
      if (this.hasRequest) return "request";
      if (this.isDone || (this.isLong && !this.assessment)) {
        await condition(() => allHandlersFinished() || this.hasRequest);
        if (this.isDone) return "end";
        if (this.hasRequest) continue;
        if (this.isLong) return "continue as new";
        this.mustInspect = true;
      }
      if (this.assessment || this.mustInspect) return "inspect";
      await condition(() => this.mustInspect || this.hasRequest);
    }
  }

  /** A signalled request waits out a pause. A caller who waits is told of the pause instead. */
  takeRequest(): Request {
    this.busyAt = Date.now();
    const awaited = this.awaited.shift();
    if (awaited) return awaited;
    const request = this.signalled!;
    this.signalled = undefined;
    return { request };
  }

  /** Forgets what is known of the partition. */
  inspectAgain(): void {
    this.assessment = undefined;
    this.mustInspect = true;
  }

  keepAssessment(assessment: Assessment | undefined): void {
    this.assessment = assessment;
  }

  /** The kept assessment, unless something has happened since. */
  takeAssessment(): Assessment | undefined {
    const assessment = this.mustInspect ? undefined : this.assessment;
    this.assessment = undefined;
    this.mustInspect = false;
    return assessment;
  }

  hasWorkIn({ undo, plan, clean, sweep }: Assessment): boolean {
    return this.watching && Boolean(undo || plan || clean || sweep);
  }

  beginRound({ state, version, levels, triggers, cleanup }: Assessment): void {
    this.status = { ...this.status, version, levels, triggers, cleanup, paused: state === "paused" };
    this.gotNowhere = false;
  }

  recordSetback(): void {
    this.gotNowhere = true;
  }

  /** The first setback is retried at once. A run of them must not spin. */
  async endRound(): Promise<void> {
    this.setbacks = this.gotNowhere ? this.setbacks + 1 : 0;
    if (this.setbacks > 1) await sleep(Math.min(MINUTE, (SECOND / 4) * 2 ** this.setbacks), { summary: "Back off" });
    if (this.setbacks > 1 || !this.assessment || this.isLong) this.inspectAgain();
  }

  show(change: Partial<PartitionStatus>): void {
    this.status = { ...this.status, progress: undefined, ...change };
    showInWebUi(this.status.state, describeStatus(this.status));
  }

  /** Shows an assessment, and sets the timer for whatever it waits for. */
  setTimer({ state, why, cleanup, version, levels, triggers, wakeIn }: Assessment): void {
    this.setbacks = 0;
    const at = this.watching && wakeIn !== undefined ? Date.now() + wakeIn : undefined;
    if (at !== undefined) this.busyAt = Math.max(at, this.busyAt);
    this.show({
      state,
      why,
      cleanup,
      version,
      levels,
      triggers,
      paused: state === "paused",
      nextLookAt: at === undefined ? at : formatTime(at),
    });
    if (at === undefined) this.alarm.setFor(Math.max(this.busyAt, Date.now()) + DAY, "End unless a commit comes");
    else
      this.alarm.setFor(
        at,
        state === "idle" || state === "gone" ? "Expire old versions" : "Compact or expire when due",
      );
  }

  private follow(hint: TableHint | undefined): void {
    if (typeof hint?.tableId === "string") this.address = { ...this.address, tableId: hint.tableId };
  }

  /** Runs beside a merge, so that the merge's commit sees the pause. In order, so that the last signal wins. */
  private setPaused(paused: boolean): Promise<void> {
    this.status = { ...this.status, paused };
    this.pausing = this.pausing.then(async () => {
      await retryForever(paused ? "Pause" : "Resume").setPaused(this.key, paused);
      this.mustInspect = true;
    });
    return this.pausing;
  }
}
