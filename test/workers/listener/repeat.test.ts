import { pino } from "pino";
import { expect, test } from "vitest";
import { HOUR } from "../../../util/units.js";
import { Outage, repeat, Wakeup } from "../../../workers/repeat.js";
import { until } from "../../support/wait.js";

test("a bell ends a rest, also when it rang during the work", async () => {
  const bell = new Wakeup();
  const stop = new AbortController();
  let runs = 0;
  const work = async () => {
    if (++runs === 2) bell.ring();
  };
  const repeating = repeat(new Outage(pino({ level: "silent" }), "work"), HOUR, stop.signal, work, bell);
  await until("it has run", () => runs === 1);
  bell.ring();
  await until("it has run for each ring", () => runs === 3);
  stop.abort();
  bell.ring();
  await repeating;
  expect(runs).toBe(3);
});
