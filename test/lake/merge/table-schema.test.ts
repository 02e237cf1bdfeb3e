import fc from "fast-check";
import { expect, test } from "vitest";
import { outputColumns } from "../../../lake/merge/schema/output-columns.js";
import { parseTableSchema } from "../../../lake/merge/schema/table-schema.js";
import { describeType } from "../../../lake/merge/schema/types.js";
import { PermanentError } from "../../../util/errors.js";

const java = (type: object, children: object[] = [], name = "c") => ({ name, nullable: true, type, children });
const rust = (data_type: unknown, name = "c") => ({ name, data_type, nullable: true, dict_id: 0, metadata: {} });
const spark = (type: unknown, name = "c") => ({ name, type, nullable: true, metadata: {} });
const [UTF8, INT] = [{ name: "utf8" }, { name: "int", bitWidth: 32, isSigned: true }];

const CASES: [string, object, object, object][] = [
  ["int32", java(INT), rust("Int32"), spark("integer")],
  ["int8", java({ ...INT, bitWidth: 8 }), rust("Int8"), spark("byte")],
  ["bool", java({ name: "bool" }), rust("Boolean"), spark("boolean")],
  ["float32", java({ name: "floatingpoint", precision: "SINGLE" }), rust("Float32"), spark("float")],
  ["string", java({ name: "largeutf8" }), rust({ Dictionary: ["Int32", "Utf8"] }), spark("varchar(20)")],
  ["date[day]", java({ name: "date", unit: "DAY" }), rust("Date32"), spark("date")],
  [
    "decimal(38,4)",
    java({ name: "decimal", precision: 38, scale: 4, bitWidth: 128 }),
    rust({ Decimal128: [38, 4] }),
    spark("decimal(38,4)"),
  ],
  [
    "timestamp[us, UTC]",
    java({ name: "timestamp", unit: "MICROSECOND", timezone: "UTC" }),
    rust({ Timestamp: ["Microsecond", "UTC"] }),
    spark("timestamp"),
  ],
  [
    "timestamp[us]",
    java({ name: "timestamp", unit: "MICROSECOND", timezone: null }),
    rust({ Timestamp: ["Microsecond", null] }),
    spark("timestamp_ntz"),
  ],
  [
    `list<struct<"x": int32>>`,
    java({ name: "list" }, [java({ name: "struct" }, [java(INT, [], "x")])]),
    rust({ List: rust({ Struct: [rust("Int32", "x")] }) }),
    spark({ type: "array", containsNull: true, elementType: { type: "struct", fields: [spark("integer", "x")] } }),
  ],
  [
    `map<struct<"key": string, "value": int32>>`,
    java({ name: "map" }, [java({ name: "struct" }, [java(UTF8, [], "key"), java(INT, [], "value")])]),
    rust({ Map: [rust({ Struct: [rust("Utf8", "key"), rust("Int32", "value")] }), false] }),
    spark({ type: "map", keyType: "string", valueType: "integer", valueContainsNull: true }),
  ],
];
const spelled = ([, ...fields]: (typeof CASES)[number]) =>
  fields.map((field, dialect) => JSON.stringify({ ...(dialect === 2 && { type: "struct" }), fields: [field] }));

test.each(CASES)("all three dialects give %s", (...row) => {
  expect(spelled(row).map((text) => describeType(parseTableSchema(text)[0]!.type))).toEqual([row[0], row[0], row[0]]);
});

test("a type that cannot be merged stops only the merges whose files hold it", () => {
  const schema = JSON.stringify({ fields: [java(INT, [], "k"), java({ name: "union" }, [], "odd")] });
  const table = { schema, keyColumns: ["k"], rangeColumns: [] };
  const [k] = parseTableSchema(schema);
  expect(outputColumns(table, [{ path: "a", fields: [k!] }])).toEqual([k]);
  expect(() => outputColumns(table, [{ path: "a", fields: [k!, { ...k!, name: "odd" }] }])).toThrow(/"odd".*union/);
});

test("a damaged schema is read or refused, and nothing else", () => {
  const texts = CASES.flatMap(spelled);
  const damage = (text: string, place: number, junk: unknown) => {
    let seen = 0;
    return JSON.stringify(JSON.parse(text, (_, value) => (seen++ === place ? junk : value))) ?? "";
  };
  fc.assert(
    fc.property(fc.constantFrom(...texts), fc.nat(30), fc.jsonValue({ maxDepth: 2 }), (text, place, junk) => {
      try {
        parseTableSchema(damage(text, place, junk)).forEach(({ type }) => describeType(type));
      } catch (error) {
        expect(error).toBeInstanceOf(PermanentError);
      }
    }),
    { seed: 1, numRuns: 2000 },
  );
  for (const text of ["", "null", "{}", `{"fields":[{"name":"c","type":{"name":"int","bitWidth":7}}]}`]) {
    expect(() => parseTableSchema(text)).toThrow(/schema cannot be read/);
  }
});
