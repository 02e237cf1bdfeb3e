import { expect, test } from "vitest";
import { Heap } from "../../../lake/merge/heap/heap.js";
import { Workspace } from "../../../lake/merge/heap/workspace.js";
import { storeField } from "../../../lake/merge/parquet/layout.js";
import { conversionOf } from "../../../lake/merge/parquet/read/cast.js";
import { workbench } from "./support/workbench.js";

const bench = workbench();

/** One old file with these values, under a table whose column has since taken another type. */
const changed = (values: string, type: string, options = "") =>
  bench.py(`
    values = ${values}
    bucket({"k": pa.int64(), "v": ${type}}, ["k"], [write({"k": range(len(values)), "v": values}, ${options})])`);
const INT96 = "use_deprecated_int96_timestamps=True, store_schema=False";

test.each([
  ["A([-2**31, None, 7], pa.int32())", "pa.int64()"],
  ["A([255, 0], pa.uint8())", "pa.int16()"],
  ["A([2**32 - 1], pa.uint32())", "pa.int64()"],
  ["A([-128, None, 127])", "pa.int8()"],
  ["A([True, False])", "pa.int32()"],
  ["A([-2**53, 3])", "pa.float64()"],
  ["A([-5, 99])", "pa.decimal128(4, 2)"],
  ["A([0.1, -0.0, np.inf, np.nan], pa.float32())", "pa.float64()"],
  ["A(np.array([0.1, -6e-8, np.inf], np.float16))", "pa.float32()"],
  ["A([0.5, None])", "pa.float32()"],
  ["A([-3.0])", "pa.int32()"],
  [`A([Decimal("-12345678.91"), None], pa.decimal128(10, 2))`, "pa.decimal128(20, 4)"],
  [`A([Decimal("-9999999.99"), Decimal("0.01")], pa.decimal128(9, 2))`, "pa.decimal128(38, 11)"],
  [`A([Decimal("-9999999.99"), Decimal("0.01")], pa.decimal128(9, 2))`, "pa.decimal128(38, 12)"],
  [`A([Decimal("-9.9")], pa.decimal128(2, 1))`, "pa.decimal128(9, 8)"],
  [`A([Decimal("-1.50")], pa.decimal128(10, 2))`, "pa.decimal256(60, 2)"],
  [`A([Decimal("-1.50")], pa.decimal128(10, 2))`, "pa.decimal128(2, 1)"],
  [`A([-1, 1], pa.timestamp("ms"))`, `pa.timestamp("ns")`],
  [`A([-1000, 2000], pa.timestamp("ns"))`, `pa.timestamp("us", "UTC")`],
  [`A([1], pa.timestamp("us", "Asia/Shanghai"))`, `pa.timestamp("us")`],
  [`A([1], pa.timestamp("us"))`, `pa.timestamp("us", "Asia/Shanghai")`],
  [`A([86_399_999], pa.time32("ms"))`, `pa.time64("us")`],
  [`A([-5], pa.duration("ms"))`, `pa.duration("us")`],
  ["A([-1, 1], pa.date32())", `pa.timestamp("us")`],
  ["A([1999])", `pa.timestamp("us")`],
  ["A([-12, None, 2**62])", "pa.string()"],
  ["A([True, False])", "pa.string()"],
  [`A([Decimal("-0.05"), Decimal("12.30")])`, "pa.string()"],
  ["A([-700_000, 0, 2_900_000], pa.date32())", "pa.string()"],
  [`A(["-12", "0", None])`, "pa.int64()"],
  [`A(["é".encode(), None])`, "pa.string()"],
  [`A(["a", "b", "a"]).dictionary_encode()`, "pa.string()"],
  ["A([None, None])", "pa.list_(pa.string())"],
  ["A([[1, None], None], pa.list_(pa.int32()))", "pa.large_list(pa.int64())"],
  [
    `A([{"y": 1, "x": 2}], pa.struct({"y": pa.int32(), "x": pa.int32()}))`,
    `pa.struct({"x": pa.int64(), "y": pa.int64()})`,
  ],
  [`A([[{"y": 1, "x": 2}]])`, `pa.list_(pa.struct({"x": pa.float64(), "y": pa.int64()}))`],
  ["A([1.5, None, -0.0, 100.0, 0.1 + 0.2, 1e15, 1 + 2**-17, 2**50 + 0.25])", "pa.string()"],
  ["A([1.5, None, -0.1, 0.0, 123456.78])", "pa.decimal128(10, 2)"],
  ["A([1.5, -0.1, 123456.78])", "pa.decimal128(38, 18)"],
  ["A([0.5, 0.1], pa.float32())", "pa.decimal128(5, 1)"],
  [`A([Decimal("1.50"), None, Decimal("-0.10"), Decimal("1234567.89")])`, "pa.float64()"],
  [`A([Decimal("0.3"), Decimal("1234567.89")], pa.decimal128(38, 25))[:1]`, "pa.float64()"],
  [`A([Decimal("1.5"), Decimal("0.1")])`, "pa.float32()"],
  [`A(["1.5", None, "-0.05", "12.300", "0"])`, "pa.decimal128(10, 2)"],
  [`A(["-12345678901234567890.5"])`, "pa.decimal128(30, 4)"],
  [`A(["1.5", "-0.1", "1e21", "0"])`, "pa.float64()"],
  [`A(["2024-02-29", None, "0001-01-01", "2024-01-05 00:00:00"])`, "pa.date32()"],
  [`A(["2024-01-05"])`, "pa.date64()"],
  [`A(["2024-01-05", "1969-12-31 23:59:59.5", "2024-01-05T10:00:00.123456Z"])`, `pa.timestamp("us")`],
  [`A(["2024-01-05 10:00:00", "2024-01-05T10:00:00-05:30"])`, `pa.timestamp("ms", "Asia/Shanghai")`],
])("%s becomes %s as in LakeSoul's reader", async (values, type) => {
  const bucket = await changed(values, type);
  const { rows, output, checked } = await bench.mergeExactly(bucket);
  expect(checked.method, checked.reason).toBe(/decimal256|float16/.test(values + type) ? "rows" : "hashes");
  expect(await bench.lakesoul([...bucket.inputs, output]), "above a file of the old type").toEqual(rows);
});

const RANDOM = "np.random.default_rng(1)";

test.each([
  [
    `A([np.nan, np.inf, -np.inf, 5e-324, *10.0 ** np.arange(-8, 23), *${RANDOM}.integers(2**63, size=5000).view(float)])`,
    "pa.string()",
  ],
  [
    `A(np.float32([*10.0 ** np.arange(-8, 18), *2.0 ** np.arange(-149, 128), 1048576.25, *${RANDOM}.integers(2**31, size=5000, dtype="i4").view("f4")]))`,
    "pa.string()",
  ],
  [`A(["2024-01-05 10:00:00.123456789"])`, `pa.timestamp("ns")`],
])("%s becomes %s as in LakeSoul's reader, and is checked row by row", async (values, type) => {
  expect((await bench.mergeExactly(await changed(values, type))).checked.method).toBe("rows");
});

test.each([
  [`A(${RANDOM}.random(5000) * 10.0 ** ${RANDOM}.integers(-2, 14, size=5000) + 0.001)`, "pa.string()"],
  [`A(${RANDOM}.integers(-10**12, 10**12, size=5000) / 100)`, "pa.decimal128(20, 2)"],
  [`A(Decimal(int(each)).scaleb(-3) for each in ${RANDOM}.integers(-10**15, 10**15, size=5000))`, "pa.float64()"],
])("%s becomes %s as in LakeSoul's reader, and is checked by hashes", async (values, type) => {
  expect((await bench.mergeExactly(await changed(values, type))).checked.method).toBe("hashes");
});

test.each([
  ["A([1.005])", "pa.decimal128(10, 2)"],
  ["A([np.nan])", "pa.decimal128(10, 2)"],
  ["A([100.0])", "pa.decimal128(4, 2)"],
  [`A([Decimal("12345678901234567.89")])`, "pa.float64()"],
  [`A(["1.555"])`, "pa.decimal128(10, 2)"],
  [`A([""])`, "pa.decimal128(10, 2)"],
  [`A(["0.12345678901234567890"])`, "pa.float64()"],
  [`A(["2024-02-30"])`, "pa.date32()"],
  [`A(["2024-01-05 10:00:00"])`, "pa.date32()"],
  [`A(["2024-01-05 10:00:00.0001"])`, `pa.timestamp("ms")`],
  [`A(["9999-01-01"])`, `pa.timestamp("ns")`],
  ["A([2**31])", "pa.int32()"],
  ["A([-1])", "pa.uint64()"],
  ["A([2**63], pa.uint64())", "pa.int64()"],
  ["A([2**53 + 1])", "pa.float64()"],
  ["A([0.1])", "pa.float32()"],
  ["A([1.5])", "pa.int64()"],
  ["A([100])", "pa.decimal128(4, 2)"],
  [`A([Decimal("1.55")])`, "pa.decimal128(10, 1)"],
  [`A([Decimal("100.00")])`, "pa.decimal128(4, 2)"],
  [`A([Decimal(2**33)], pa.decimal128(10, 0))`, "pa.decimal128(9, 0)"],
  [`A([123_456_789], pa.timestamp("ns"))`, `pa.timestamp("us")`],
  [`A([2**62], pa.timestamp("us"))`, `pa.timestamp("ns")`],
  [`A([1], pa.timestamp("us"))`, "pa.date32()"],
  [`A(["007"])`, "pa.int64()"],
  [`A([b"\\xff"])`, "pa.string()"],
  [`A([b"\\xc3", b"\\xa9"])`, "pa.string()"],
  [`A([b"abc"])`, "pa.binary(2)"],
  ["A([[1, 2], [3]])", "pa.list_(pa.int64(), 2)"],
  ["A([[[1, 2]], [[3, 4], []]])", "pa.list_(pa.list_(pa.int64(), 2))"],
  [`A([[{"a": None, "b": 1}, {"a": 1, "b": 1}]])`, "pa.map_(pa.int64(), pa.int64())"],
  [`A([{"x": [2**31]}])`, `pa.struct({"x": pa.list_(pa.int32())})`],
  ["A([[1]])", "pa.int64()"],
])("%s does not fit %s, so the merge stops and names the file", async (values, type) => {
  const bucket = await changed(values, type);
  expect(await bench.refusal(bucket)).toContain(`Column "v" of ${bucket.inputs[0]} cannot be merged`);
});

test.each([
  [9, 4],
  [20, 9],
])("a decimal with more digits than its own type of %i is not cut to %i bytes", (precision, bytes) => {
  const space = new Workspace(Heap.borrow());
  const [to] = storeField({
    name: "v",
    nullable: true,
    type: { kind: "decimal", precision, scale: 0, bits: 128 },
  }).leaves;
  const convert = conversionOf({ type: to!.type, node: { ...to!.node, physical: 7, typeLength: 16 } }, to!)!;
  const fits = (lowBytes: number) => {
    const value = space.heap.copyIn(new Uint8Array(16).fill(1, 16 - lowBytes));
    const span = space.heap.copyIn(new Uint8Array(Int32Array.of(value, 16).buffer));
    return convert(space, span, 1, (size) => space.heap.allocate(size));
  };
  expect(fits(bytes)).toBe(true);
  expect(fits(bytes + 1)).toBe(false);
});

test.each([
  ["a list", "A([None, None], pa.list_(pa.int64()))", "pa.int64()"],
  ["a struct", `A([None, None], pa.struct({"x": pa.list_(pa.int64())}))`, "pa.list_(pa.string())"],
  ["a float", "A([None, None], pa.float64())", "pa.date32()"],
])("%s fits any type where every value is NULL", async (_, values, type) => {
  const { output } = await bench.merge(await changed(values, type));
  expect(await bench.pyarrow(output)).toEqual({ k: [0, 1], v: [null, null] });
});

test("a dictionary's entry that no row uses need not fit", async () => {
  const bucket = await changed(
    `pa.DictionaryArray.from_arrays([1, None, 1], ["seven", "7"])`,
    "pa.int32()",
    "store_schema=False",
  );
  expect((await bench.mergeExactly(bucket)).rows.v).toEqual([7, null, 7]);
});

test("a field that a struct gained is NULL beside a list, and required fields may become optional", async () => {
  const bucket = await bench.py(`
    old = pa.list_(pa.field("item", pa.struct([pa.field("tags", pa.list_(pa.field("item", pa.int32(), False)), False)]), False))
    new = pa.list_(pa.struct({"added": pa.struct({"a": pa.int64(), "b": pa.list_(pa.string())}), "tags": pa.list_(pa.int64())}))
    rows = [[{"tags": [1, 2, 3]}, {"tags": []}, {"tags": [4]}], [], None, [{"tags": [5, 6]}]]
    bucket({"k": pa.int64(), "v": new}, ["k"], [write({"k": range(4), "v": A(rows, old)}), write({"k": [4], "v": A([[None]], new)})])`);
  const { output } = await bench.merge(bucket);
  expect(await bench.pyarrow(output)).toEqual(await bench.py(`exact({"k": range(5), "v": A([*rows, [None]], new)})`));
});

test("a time type that Parquet holds as a bare integer is converted by the file's own unit", async () => {
  const bucket = await bench.py(`
    old = {"k": [1], "at": A([5], pa.timestamp("s")), "time": A([5], pa.time32("s")), "day": A([86_400_000], pa.date64())}
    bucket({"k": pa.int64(), "at": pa.timestamp("us"), "time": pa.time32("ms"), "day": pa.date32()}, ["k"], [native(old, "parquet")])`);
  expect((await bench.mergeExactly(bucket)).rows).toEqual({ k: [1], at: [5_000_000], time: [5000], day: [1] });
});

test("INT96 keeps the years 1 and 9999, or stops if the table's unit cannot reach them", async () => {
  const values = `A([dt.datetime(9999, 12, 31, 23, 59, 59, 999999), None, dt.datetime(1, 1, 1)], pa.timestamp("us"))`;
  const bucket = await changed(values, `pa.timestamp("us", "UTC")`, INT96);
  await bench.mergeExactly(bucket, { k: [0, 1, 2], v: ["253402300799999999", null, "-62135596800000000"] });
  expect(await bench.refusal(await changed(values, `pa.timestamp("ns")`, INT96))).toContain("does not fit");
});

test("INT96 keeps its nanoseconds", async () => {
  const bucket = await changed(`A([1_700_000_000_123_456_789, -1], pa.timestamp("ns"))`, `pa.timestamp("ns")`, INT96);
  expect((await bench.mergeExactly(bucket)).rows.v).toEqual(["1700000000123456789", -1]);
});

test("a struct's fields match by name: an added one is NULL in older rows, and an unknown one is kept", async () => {
  const bucket = await bench.py(`
    point = pa.struct([("x", pa.int64()), pa.field("y", pa.int64(), False)])
    bucket({"k": pa.int64(), "s": point, "m": pa.map_(pa.string(), point)}, ["k"], [
      write({"k": [1, 2], "s": [{"x": 1}, None], "m": A([[("a", {"x": 1})], []], pa.map_(pa.string(), pa.struct({"x": pa.int32()})))}),
      write({"k": [3], "s": [{"z": "kept", "y": 2, "x": 3}]})])`);
  const { output } = await bench.merge(bucket);
  expect(await bench.pyarrow(output)).toEqual({
    k: [1, 2, 3],
    s: [{ x: 1, y: null, z: null }, null, { x: 3, y: 2, z: "kept" }],
    m: [[["a", { x: 1, y: null }]], [], null],
  });
});

test("the payload of a NaN survives", async () => {
  const values = "A([0x7FF0_0000_0000_0001, -0x7_0000_0000_0001]).view(pa.float64())";
  const bucket = await changed(`pa.ListArray.from_arrays([0, 2], ${values})`, "pa.list_(pa.float64())");
  expect((await bench.mergeExactly(bucket)).rows.v).toEqual([["9218868437227405313", -0x7_0000_0000_0001]]);
});
