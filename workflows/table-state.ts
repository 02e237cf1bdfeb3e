/** What a table's workflow remembers and shows, and how messages change it. */
import { setHandler, workflowInfo } from "@temporalio/workflow";
import type { StepOrder } from "../policy/round.js";
import { counted } from "../util/units.js";
import { escapeMarkdown } from "./details.js";
import { commitSignal, compactSignal, pauseSignal, resumeSignal } from "./messages.js";
import { showInWebUi } from "./show.js";
import { type TableAddress, type TableStatus, tableStatusQuery } from "./table-messages.js";
import { anywhere } from "./table-proxies.js";

export type RoundRequest = Omit<StepOrder, "tableId">;

/** What outlives a continue-as-new. */
export interface CarriedByTable {
  request?: RoundRequest;
  lastRound?: TableStatus["lastRound"];
}

const EVENTS_A_RUN = 1500;

/** Signals are typed by hand in the Web UI, so any JSON may arrive. */
function requestFrom(input: unknown): RoundRequest {
  const { full, planned, conf } = Object(input) as Record<string, unknown>;
  const pairs = Object.entries(Object(conf) as object).map(([key, value]) => [key, String(value)] as const);
  return { full: full !== false && planned !== true, conf: Object.fromEntries(pairs) };
}

function describe({ state, why, timeline, lastRound, nextLookAt }: TableStatus): string {
  const items = {
    [state]: why,
    timeline:
      timeline &&
      `${counted(timeline.pendingPlans, "pending plan")}, ${counted(timeline.deltaCommits, "delta commit")} since the last compaction`,
    cleanup: timeline?.cleanup,
    "last round": lastRound && `${lastRound.at}: ${lastRound.did}. ${lastRound.problem ?? ""}`,
    "next inspection": nextLookAt,
  };
  return Object.entries(items)
    .flatMap(([title, text]) => (text ? `- **${title}**: ${escapeMarkdown(text)}` : []))
    .join("\n");
}

export class TableWorkflowState {
  mustInspect = true;
  request?: RoundRequest;
  status: TableStatus;
  private pausing = Promise.resolve();

  constructor(
    public address: TableAddress,
    carried?: CarriedByTable,
  ) {
    this.request = carried?.request;
    this.status = {
      table: address.name,
      state: "starting",
      paused: false,
      why: "Inspecting the table.",
      lastRound: carried?.lastRound,
    };
  }

  get carried(): CarriedByTable {
    return { request: this.request, lastRound: this.status.lastRound };
  }

  get isLong(): boolean {
    const { continueAsNewSuggested, historyLength } = workflowInfo();
    return continueAsNewSuggested || historyLength > EVENTS_A_RUN;
  }

  listen(): void {
    setHandler(tableStatusQuery, () => this.status);
    setHandler(commitSignal, (hint) => {
      // The name may have been removed and added again.
      if (typeof hint?.tableId === "string") this.address = { ...this.address, tableId: hint.tableId };
      this.mustInspect = true;
    });
    setHandler(compactSignal, (input) => {
      this.request = requestFrom(input);
      this.mustInspect = true;
    });
    setHandler(pauseSignal, () => this.setPaused(true));
    setHandler(resumeSignal, () => this.setPaused(false));
  }

  /** A request waits out a pause. */
  takeRequest(): RoundRequest | undefined {
    if (this.status.paused) return undefined;
    const { request } = this;
    this.request = undefined;
    return request;
  }

  show(change: Partial<TableStatus>): void {
    this.status = { ...this.status, nextLookAt: undefined, ...change };
    showInWebUi(this.status.state, describe(this.status));
  }

  /** In order, so that the last signal wins. */
  private setPaused(paused: boolean): Promise<void> {
    this.pausing = this.pausing.then(async () => {
      await anywhere(this.address, paused ? "Pause" : "Resume").setPaused(this.address.tableId, paused);
      this.mustInspect = true;
    });
    return this.pausing;
  }
}
