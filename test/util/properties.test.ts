import fc from "fast-check";
import { expect, test } from "vitest";
import { UsageError } from "../../util/errors.js";
import { parseProperties, readProperties } from "../../util/properties.js";

const SEEDED = { seed: 1, numRuns: 1000 };
const pairs = (content: string | Buffer) =>
  parseProperties(Buffer.from(content), "f").map(({ key, value }) => [key, value]);

const ENCODINGS: Record<string, (text: string) => Buffer> = {
  "UTF-8": (text) => Buffer.from(text),
  "UTF-8 with a mark": (text) => Buffer.from(`\ufeff${text}`),
  "UTF-16LE with a mark": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "UTF-16BE with a mark": (text) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
};

test.each([
  ["a=1", "a", "1"],
  ["a : 1", "a", "1"],
  ["spark.a   1 g  ", "spark.a", "1 g"],
  ["\t a\u00a0=\u00a01\u200b", "a", "1"],
  ["a==b=c:d # e", "a", "=b=c:d # e"],
  ["a", "a", ""],
  ["a\\ b\\=c=\\ x\\  ", "a b=c", " x "],
  ["a=jdbc\\:x\\u4e2d\\t\\\\u", "a", "jdbc:x中\t\\u"],
  ["a=1,\\\r\n    #2", "a", "1,#2"],
  ["a=1\\\\\n", "a", "1\\"],
  ["a=1\\", "a", "1"],
  ["# not continued \\\n! a=2\n\na=1\r\n\x1a", "a", "1"],
  ["a=全角＝：", "a", "全角＝："],
])("%j holds %j = %j", (text, key, value) => expect(pairs(text)).toEqual([[key, value]]));

test("says on which line each entry starts", () => {
  const lines = parseProperties(Buffer.from("# c\r\na=1\\\r2\n\nb=2\nb=3"), "f").map(({ line }) => line);
  expect(lines).toEqual([2, 5, 6]);
});

test("reads UTF-16 without a mark, and comments in any code page", () => {
  expect(pairs(Buffer.from("a=中\n", "utf16le"))).toEqual([["a", "中"]]);
  expect(pairs(Buffer.from("a=中\n", "utf16le").swap16())).toEqual([["a", "中"]]);
  expect(pairs(Buffer.from("# \xc3\xdc\xc2\xeb\na=1", "latin1"))).toEqual([["a", "1"]]);
});

test.each([
  [Buffer.from("a=1\npassword=hunter\xe9", "latin1"), /f, line 2: this is not UTF-8/],
  ["\n\npassword=hunter\\user", /f, line 3: \\u must be followed/],
  ["password＝hunter", /f, line 1: .* full-width/],
  ["password ： hunter", /f, line 1: .* full-width/],
  ["a=1\npassword=hunter\0", /f, line 2: this is not text/],
  [Buffer.concat([Buffer.from("\ufeffa=1\n", "utf16le"), Buffer.from("password=hunter")]), /UTF-16 in part/],
  [Buffer.concat([Buffer.from("\ufeffa=1\n", "utf16le"), Buffer.from("password=hunter\n")]), /UTF-16 in part/],
])("names the line of what is ambiguous, and does not quote it: %#", (content, message) => {
  expect(() => pairs(content)).toThrow(message);
  expect(() => pairs(content)).not.toThrow(/hunter/);
});

test("says why a file cannot be read", () => {
  expect(() => readProperties("/no/such.properties")).toThrow("Cannot read /no/such.properties: there is no such file");
  expect(() => readProperties("/")).toThrow(/it is a folder/);
});

test("whatever is escaped as Java escapes it reads back, however it is saved", () => {
  const text = fc.string({ unit: fc.constantFrom(..."ab\\u =:#!\t\n\r\f中é\u00a0".split(""), "😀"), minLength: 1 });
  const letters: Record<string, string> = { "\t": "t", "\n": "n", "\r": "r", "\f": "f" };
  const escape = (raw: string) => raw.replaceAll(/[\\=:#!\s]/g, (found) => `\\${letters[found] ?? found}`);
  fc.assert(
    fc.property(
      fc.array(fc.tuple(text, text), { minLength: 1 }),
      fc.constantFrom("=", " = ", ":", "\t", " =\\\n   "),
      fc.constantFrom("\n", "\r\n", "\r", "  \n  # comment\\\n\n "),
      fc.constantFrom(...Object.keys(ENCODINGS)),
      (entries, separator, lineEnd, encoding) => {
        const saved = entries.map((entry) => entry.map(escape).join(separator) + lineEnd).join("");
        expect(pairs(ENCODINGS[encoding]!(saved))).toEqual(entries);
      },
    ),
    SEEDED,
  );
});

test("any bytes give entries or a usage error", () => {
  fc.assert(
    fc.property(fc.uint8Array({ maxLength: 40 }), (bytes) => {
      try {
        pairs(Buffer.from(bytes));
      } catch (error) {
        expect(error).toBeInstanceOf(UsageError);
      }
    }),
    SEEDED,
  );
});
