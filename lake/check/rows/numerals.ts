/**
 * The casts that go through text or floating point, as Arrow's Rust library does them. The check only has to know what
 * LakeSoul's reader shows. Whether that loses something is for the merge to judge.
 */

/** With this many digits before the point or zeros after it, Arrow still prints a float without an exponent. */
const PLAIN = { 32: { digits: 13, zeros: 5 }, 64: { digits: 16, zeros: 4 } };

/** Arrow raises ten by repeated squaring, which rounds more than once. */
export function tenToThe(power: number): number {
  const squares = [10];
  while (2 ** squares.length <= power) squares.push(squares.at(-1)! * squares.at(-1)!);
  return squares.reduce((product, square, bit) => (power & (1 << bit) ? product * square : product), 1);
}

/** As `d.ddde+n`. JavaScript does this itself only for 64 bits. */
function fewestDigits(size: number, bits: 32 | 64): string {
  for (let places = 0; bits === 32; places++) {
    const [mantissa, power] = size.toExponential(places).split("e") as [string, string];
    const nearest = Number(mantissa.replace(".", ""));
    const at = (digits: number): number => Number(`${digits}e${Number(power) - places}`);
    const isTie = size.toExponential(60).split("e")[0]!.replace(".", "").replace(/0+$/, "") === `${nearest - 1}5`;
    // At a power of two, the numbers that read back reach further up than down.
    const found = [isTie ? nearest - (nearest % 2) : nearest, nearest, nearest + 1]
      .map(at)
      .find((each) => Math.fround(each) === size);
    if (found !== undefined) return found.toExponential();
  }
  return size.toExponential();
}

export function floatText(number: number, bits: 32 | 64): string {
  const sign = number < 0 || 1 / number < 0 ? "-" : "";
  if (!Number.isFinite(number)) return Number.isNaN(number) ? "NaN" : `${sign}inf`;
  const [mantissa, power] = fewestDigits(Math.abs(number), bits).split("e") as [string, string];
  const digits = mantissa.replace(".", "");
  const point = Number(power) + 1;
  if (point > PLAIN[bits].digits || -point > PLAIN[bits].zeros) return `${sign}${mantissa}e${Number(power)}`;
  if (point <= 0) return `${sign}0.${"0".repeat(-point)}${digits}`;
  return `${sign}${digits.slice(0, point).padEnd(point, "0")}.${digits.slice(point) || "0"}`;
}

/** In units of 10^-`scale`. Undefined where that would round. */
export function decimalIn(text: string, scale: number): bigint | undefined {
  const [, whole, fraction = ""] = /^(-?\d+)(?:\.(\d+))?$/.exec(text) ?? [];
  if (whole === undefined || /[1-9]/.test(fraction.slice(scale))) return undefined;
  return BigInt(whole + fraction.slice(0, scale).padEnd(scale, "0"));
}

/** In nanoseconds since 1970. */
export function instantIn(text: string): bigint | undefined {
  const found = /^(\d{4}-\d\d-\d\d)(?:[T ]([\d:]{8})(?:\.(\d{1,9}))?(Z|[+-][\d:]{5})?)?$/.exec(text);
  const [, date, time = "00:00:00", fraction = "0", zone = "Z"] = found ?? [];
  const milliseconds = found ? Date.parse(`${date}T${time}${zone}`) : NaN;
  return Number.isNaN(milliseconds) ? undefined : BigInt(milliseconds) * 1_000_000n + decimalIn(`0.${fraction}`, 9)!;
}
