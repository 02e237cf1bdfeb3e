/** Sizes, durations and counts as people type and read them. A parser returns undefined for what it cannot take. */

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** A longer time is a mistake, such as milliseconds given for days. */
export const MAX_DAYS = 36_500;

const SIZE_UNITS = ["B", "KB", "MB", "GB", "TB", "PB"];
const TIME_UNITS: [RegExp, number][] = [
  [/^(ms|millis|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, SECOND],
  [/^(m|mins?|minutes?)$/, MINUTE],
  [/^(h|hrs?|hours?)$/, HOUR],
  [/^(d|days?)$/, DAY],
  [/^(w|weeks?)$/, 7 * DAY],
];

/** Many tools read a capital M as months. After hours it can only be minutes. */
const MINUTES_OR_MONTHS = /^[^hH]*[\d.]\s*M(?![a-zA-Z])/;

export function parseNumber(text: string): number | undefined {
  return /^\d{1,15}(\.\d{1,20})?$/.test(text) ? Number(text) : undefined;
}

export function parseCount(text: string): number | undefined {
  const count = parseNumber(text);
  return Number.isInteger(count) ? count : undefined;
}

export function parseBoolean(text: string): boolean | undefined {
  const word = text.toLowerCase();
  return word === "true" ? true : word === "false" ? false : undefined;
}

/** Powers of 1024, as in LakeSoul. A bare number is bytes. */
export function parseSize(text: string): number | undefined {
  const [, digits = "", unit] = /^([\d.]+)\s*(?:([kmgtp])(?:i?b)?|b)?$/.exec(text.toLowerCase()) ?? [];
  const amount = parseNumber(digits);
  if (amount === undefined) return undefined;
  const bytes = amount * 1024 ** (unit ? "kmgtp".indexOf(unit) + 1 : 0);
  return bytes <= Number.MAX_SAFE_INTEGER && (unit || Number.isInteger(bytes)) ? Math.round(bytes) : undefined;
}

/** Milliseconds. Every number but 0 needs its unit: "3" could mean days or seconds, and data hangs on which. */
export function parseDuration(text: string): number | undefined {
  if (text === "0") return 0;
  if (MINUTES_OR_MONTHS.test(text)) return undefined;
  let total: number | undefined;
  for (let rest = text.toLowerCase(); rest;) {
    const [part = "", digits = "", word = ""] = /^([\d.]+)\s*([a-z]+)\s*/.exec(rest) ?? [];
    const amount = parseNumber(digits);
    const unit = TIME_UNITS.find(([pattern]) => pattern.test(word))?.[1];
    if (amount === undefined || unit === undefined) return undefined;
    total = (total ?? 0) + amount * unit;
    rest = rest.slice(part.length);
  }
  return total !== undefined && total <= MAX_DAYS * DAY ? Math.round(total) : undefined;
}

/** Months and years have no fixed length, so they are no units here. This offers what can be written in their place. */
export function durationHint(text: string): string | undefined {
  const [, digits = "", unit = ""] = /([\d.]+)\s*(M|[mM][oO][a-zA-Z]*|[yY][a-zA-Z]*)(?![a-zA-Z])/.exec(text) ?? [];
  const amount = parseNumber(digits);
  if (amount === undefined) return undefined;
  if (/^y/i.test(unit)) return `Write ${amount * 365}d for ${counted(amount, "year")}.`;
  const months = `${amount * 30}d for ${counted(amount, "month")}`;
  return unit === "M" ? `Write ${amount}m for ${counted(amount, "minute")}, or ${months}.` : `Write ${months}.`;
}

/** Milliseconds, from LakeSoul's bare number of days. */
export function parseDays(text: string): number | undefined {
  const days = parseNumber(text);
  return days !== undefined && days <= MAX_DAYS ? Math.round(days * DAY) : undefined;
}

export function formatSize(bytes: number): string {
  const power = Math.min(SIZE_UNITS.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${SIZE_UNITS[power]}`;
}

/** The two largest units, such as "3d 4h". */
export function formatDuration(milliseconds: number): string {
  if (milliseconds < SECOND) return `${Math.max(0, Math.round(milliseconds))}ms`;
  const units = Object.entries({ d: DAY, h: HOUR, m: MINUTE, s: SECOND });
  const first = units.findIndex(([, unit]) => milliseconds >= unit);
  let rest = milliseconds;
  return units
    .slice(first, first + 2)
    .flatMap(([name, unit]) => {
      const amount = Math.floor(rest / unit);
      rest -= amount * unit;
      return amount ? [`${amount}${name}`] : [];
    })
    .join(" ");
}

export function formatTime(epochMilliseconds: number): string {
  return new Date(epochMilliseconds).toISOString().replace(/\.\d+Z$/, "Z");
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

export function sum<T>(items: Iterable<T>, amountOf: (item: T) => number): number {
  let total = 0;
  for (const item of items) total += amountOf(item);
  return total;
}

/** The soonest of some moments, of which any may be unknown or never. */
export function earliest(moments: Iterable<number | undefined>): number | undefined {
  let soonest = Infinity;
  for (const moment of moments) if (moment !== undefined && moment < soonest) soonest = moment;
  return soonest === Infinity ? undefined : soonest;
}

export function isoTime(moment: number | undefined): string | undefined {
  return moment === undefined || moment === Infinity ? undefined : formatTime(moment);
}
