import { DAY, HOUR, MINUTE, SECOND } from "../util/units.js";

/** Hours of the day in a time zone. The bounds are milliseconds since midnight; `closes` may lie before `opens`. */
export interface CompactionHours {
  opens: number;
  closes: number;
  zone: string;
}

const clocks = new Map<string, Intl.DateTimeFormat>();

function timeOfDay(moment: number, zone: string): number {
  const clock = clocks.get(zone) ?? new Intl.DateTimeFormat("en-GB", { timeZone: zone, timeStyle: "medium" });
  clocks.set(zone, clock);
  const [hours = 0, minutes = 0, seconds = 0] = clock.format(moment).split(":").map(Number);
  return hours * HOUR + minutes * MINUTE + seconds * SECOND + (moment % SECOND);
}

function parseClock(text: string): number {
  const [hours = NaN, minutes = NaN] = text.split(":").map(Number);
  const time = hours * HOUR + minutes * MINUTE;
  return minutes < 60 && time <= DAY ? time : NaN;
}

export function parseCompactionHours(text: string): CompactionHours | undefined {
  const [, from = "", to = "", zone = "UTC"] = /^(\d?\d:\d\d)\s*[-–]\s*(\d?\d:\d\d)(?:\s+(\S+))?$/.exec(text) ?? [];
  const opens = parseClock(from) % DAY;
  const closes = parseClock(to);
  if (Number.isNaN(opens + closes) || opens === closes) return undefined;
  try {
    timeOfDay(0, zone);
  } catch {
    return undefined;
  }
  return { opens, closes, zone };
}

function isOpen({ opens, closes, zone }: CompactionHours, moment: number): boolean {
  const time = timeOfDay(moment, zone);
  return opens < closes ? time >= opens && time < closes : time >= opens || time < closes;
}

/** `from` itself during the compaction hours. */
export function nextOpening(hours: CompactionHours, from: number): number {
  if (isOpen(hours, from)) return from;
  const guess = from + ((hours.opens - timeOfDay(from, hours.zone) + DAY) % DAY);
  // The clocks may change on the way.
  return [guess - HOUR, guess, guess + HOUR].find((moment) => moment > from && isOpen(hours, moment)) ?? guess;
}
