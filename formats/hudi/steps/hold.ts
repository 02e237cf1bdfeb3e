/**
 * Holds a table for one step. Two jobs on one plan delete each other's files, so no two may overlap, even when a worker
 * freezes or loses the database. The holder vouches for its Spark only up to a margin before its lease ends, counted
 * from before it asked; the driver kills Spark when that time is up; and nobody else starts until the lease has ended.
 */
import { randomUUID } from "node:crypto";
import { setTimeout as sleep } from "node:timers/promises";
import { SECOND } from "../../../util/units.js";
import type { Control } from "../../dependencies.js";
import { holdLease, releaseLease } from "../catalog/leases.js";
import type { HudiTable } from "../catalog/tables.js";
import type { HudiDependencies } from "../dependencies.js";
import type { Vouch } from "../engine/spark-session.js";

export interface Hold {
  signal: AbortSignal;
  vouch: Vouch;
}

/** Also how long a dead worker's table waits. */
const LEASE = 30 * SECOND;
const MARGIN = 5 * SECOND;
const RENEW_EVERY = 2 * SECOND;
const ASK_EVERY = SECOND / 2;

/** Waits for as long as another job holds the table. */
export async function holding<T>(
  { postgres, log }: HudiDependencies,
  { name, place }: HudiTable,
  control: Control,
  work: (hold: Hold) => Promise<T>,
): Promise<T> {
  const holder = randomUUID();
  let vouchedUntil = 0;
  const ask = async (): Promise<boolean> => {
    const askedAt = performance.now();
    const isHeld = await holdLease(postgres, place, holder, LEASE);
    if (isHeld) vouchedUntil = askedAt + LEASE - MARGIN;
    return isHeld;
  };
  for (let tries = 0; !(await ask()); tries++) {
    if (!tries) log.info({ table: name }, "waiting for another job on the table");
    control.report?.({ waitingFor: "another job on the table" });
    await sleep(ASK_EVERY, undefined, { signal: control.signal });
  }

  const over = new AbortController();
  const { signal } = over;
  const cancel = (): void => over.abort(control.signal?.reason);
  const lose = (): void => over.abort(new Error("The lease on the table lapsed, so its job was stopped."));
  const vouch = (): number => {
    const left = vouchedUntil - performance.now();
    if (left <= 0) lose();
    return left;
  };
  const renew = async (): Promise<void> => {
    while (await sleep(RENEW_EVERY, true, { signal }).catch(() => false)) {
      // Once it has lapsed, another job may have come and gone, and what this one read is stale.
      if (vouch() > 0 && (await ask().catch(() => undefined)) === false) lose();
    }
  };
  const renewing = renew();
  control.signal?.addEventListener("abort", cancel);
  try {
    control.signal?.throwIfAborted();
    return await work({ signal, vouch });
  } finally {
    control.signal?.removeEventListener("abort", cancel);
    over.abort();
    await renewing;
    await releaseLease(postgres, place, holder).catch(() => undefined);
  }
}
