import fc from "fast-check";
import { expect, test } from "vitest";
import { parseNotification } from "../../../formats/lakesoul/catalog/changes.js";
import type { Call } from "../../../formats/lakesoul/discovery/find-work.js";
import { workflowIdOf } from "../../../formats/lakesoul/workflow-id.js";
import { Dispatcher } from "../../../workers/listener/dispatcher.js";
import { printable } from "../../../workers/log.js";
import { escapeMarkdown } from "../../../workflows/details.js";

const call = (tableId: string, partition: string, urgency: number, dueIn = 0): Call => ({
  address: { tableId, partition, namespace: "default", name: tableId, path: "/t" },
  ...{ urgency, dueIn, hasMerges: true, pool: "default" },
});

function dispatcher(fails: (place: string) => boolean = () => false) {
  const sent: string[] = [];
  const instance = new Dispatcher(async ({ address: { tableId, partition } }) => {
    if (fails(tableId + partition)) throw new Error("refused");
    sent.push(tableId + partition);
  }, 1000);
  return {
    sent,
    offer: (...calls: Call[]) => calls.forEach((each) => instance.offer(each)),
    dispatch: () => instance.dispatch(),
  };
}

test("the most urgent go first, tables take turns, and what can wait goes last", async () => {
  const { sent, offer, dispatch } = dispatcher();
  offer(
    call("calm", "1", 0, 5000),
    call("busy", "1", 5),
    call("busy", "2", 9),
    call("busy", "3", 7),
    call("other", "1", 1),
  );
  await dispatch();
  expect(sent).toEqual(["busy2", "other1", "busy3", "busy1", "calm1"]);
});

test("a burst becomes one signal, and only news is sent again at once", async () => {
  const { sent, offer, dispatch } = dispatcher();
  for (const each of [call("t", "1", 1), call("t", "1", 2), { ...call("t", "1", 1), backlog: "new" }]) {
    offer(each, each);
    await dispatch();
  }
  expect(sent).toEqual(["t1", "t1"]);
});

test("a call that Temporal refuses does not hold up the others", async () => {
  const { sent, offer, dispatch } = dispatcher((place) => place === "t0");
  offer(...Array.from({ length: 100 }, (_, index) => call("t", String(index), 100 - index)));
  await expect(dispatch()).rejects.toThrow("refused");
  await dispatch();
  expect(new Set(sent).size).toBe(99);
});

test("a notification gives its partition, whether or not it is JSON", () => {
  fc.assert(
    fc.property(fc.string({ unit: "binary" }), (partition) => {
      expect(
        parseNotification(`{"table_path":"s3://b/t","table_partition_desc":"${partition}","table_namespace":"n"}`),
      ).toEqual({ tablePath: "s3://b/t", partition });
    }),
    { seed: 1 },
  );
  expect(parseNotification("nonsense")).toBeUndefined();
});

test("a workflow's id shows its table, fits 255 bytes, and is no other partition's", () => {
  const idOf = (namespace: string, name: string, partition: string) =>
    workflowIdOf({ namespace, name, partition, path: "file:///lake/t" });
  expect(idOf("sales", "orders", "day=2026-01-31")).toBe("sales.orders/day=2026-01-31");
  expect(idOf("销售", "t", "-5")).toBe("销售.t");
  const ids = [
    idOf("a.b", "c", "-5"),
    idOf("a", "b.c", "-5"),
    idOf("a", "", "-5"),
    idOf("a", "b", "p=\n"),
    idOf("a", "b", "p=\t"),
    ...["x", "y"].map((end) => idOf("a", "b", `p=${"日".repeat(300)}${end}`)),
  ];
  expect(new Set(ids).size).toBe(7);
  expect(ids.filter((id) => Buffer.byteLength(id) > 255 || /\p{Cc}/u.test(id))).toEqual([]);
});

test("users' text cannot steer Markdown or a terminal", () => {
  expect(escapeMarkdown("[x](y)\n# <b> a=1, http://z")).toBe("\\[x\\](y) # \\<b\\> a=1, http\\://z");
  expect(printable("a\x1b[2J\r\n日")).toBe("a\\x1b[2J\\x0d\n日");
});
