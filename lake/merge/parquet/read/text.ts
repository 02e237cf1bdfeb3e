/** Numbers and times as text, as Arrow's Rust library prints and parses them. LakeSoul's reader casts with that. */

/** The number `digits` × 10^`exponent`, with no zero at the end of its digits. */
export interface Digits {
  digits: bigint;
  exponent: number;
}

const NUMBER = /^(-?(?:0|[1-9]\d{0,79}))(?:\.(\d{1,80}))?(?:e([+-]?\d{1,3}))?$/i;
const INSTANT = /^(\d{4}-\d\d-\d\d)(?:[T ](\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?(?:Z|([+-])([01]\d):([0-5]\d))?)?$/;
/** Between these powers of ten, a float is printed without an exponent. */
const PLAIN_POWERS = { 32: { least: -6, most: 12 }, 64: { least: -5, most: 15 } };

export function digitsOf(digits: bigint, exponent: number): Digits {
  if (digits === 0n) return { digits, exponent: 0 };
  return digits % 10n === 0n ? digitsOf(digits / 10n, exponent + 1) : { digits, exponent };
}

/** Undefined unless it is written the usual way: the zeros of `007` would be lost. */
export function parseNumber(text: string): Digits | undefined {
  const [, whole, fraction = "", exponent = 0] = NUMBER.exec(text) ?? [];
  return whole === undefined ? undefined : digitsOf(BigInt(whole + fraction), Number(exponent) - fraction.length);
}

/** The fewest digits that read back as this finite float. Of those, the nearest to it, and of two such, the even. */
export function shortestOf(value: number, bits: 32 | 64): Digits {
  if (bits === 64) return parseNumber(value.toExponential())!;
  const size = Math.abs(value);
  const [whole, power] = size.toExponential(40).replace(".", "").split("e") as [string, string];
  for (let count = 1; ; count++) {
    const exponent = Number(power) + 1 - count;
    const below = BigInt(whole.slice(0, count));
    const rest = whole.slice(count);
    const half = "5".padEnd(rest.length, "0");
    const isAboveNearer = rest > half || (rest === half && below % 2n === 1n);
    const digits = (isAboveNearer ? [below + 1n, below] : [below, below + 1n]).find(
      (each) => Math.fround(Number(`${each}e${exponent}`)) === size,
    );
    if (digits !== undefined) return digitsOf(value < 0 ? -digits : digits, exponent);
  }
}

export function printDecimal(value: bigint, scale: number): string {
  const digits = String(value < 0n ? -value : value).padStart(scale + 1, "0");
  return (value < 0n ? "-" : "") + (scale ? `${digits.slice(0, -scale)}.${digits.slice(-scale)}` : digits);
}

export function printFloat(value: number, bits: 32 | 64): string {
  if (!Number.isFinite(value)) return Number.isNaN(value) ? "NaN" : value < 0 ? "-inf" : "inf";
  if (value < 0 || Object.is(value, -0)) return `-${printFloat(-value, bits)}`;
  const { digits, exponent } = shortestOf(value, bits);
  const places = String(digits).length - 1;
  const { least, most } = PLAIN_POWERS[bits];
  if (exponent + places < least || exponent + places > most)
    return `${printDecimal(digits, places)}e${exponent + places}`;
  return exponent < 0 ? printDecimal(digits, -exponent) : `${digits}${"0".repeat(exponent)}.0`;
}

export function printDay(day: bigint): string | undefined {
  const hasFourDigitYear = day >= -719_528n && day <= 2_932_896n;
  return hasFourDigitYear ? new Date(Number(day) * 86_400_000).toISOString().slice(0, 10) : undefined;
}

/** Nanoseconds since 1970. Without an offset it is in UTC, whatever the column's zone. */
export function parseInstant(text: string): bigint | undefined {
  const [, day, time = "00:00:00", fraction = "", sign, hours = 0, minutes = 0] = INSTANT.exec(text) ?? [];
  const written = `${day}T${time}.000Z`;
  const date = new Date(written);
  // JavaScript takes February 30 for a day in March.
  if (Number.isNaN(date.getTime()) || date.toISOString() !== written) return undefined;
  const offset = (sign === "-" ? -1 : 1) * (60 * Number(hours) + Number(minutes)) * 60_000;
  return BigInt(date.getTime() - offset) * 1_000_000n + BigInt(fraction.padEnd(9, "0"));
}
