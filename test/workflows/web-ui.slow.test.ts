/** `SCREENSHOTS=folder` also saves what the browser saw. */
import { chromium } from "playwright-core";
import { expect, test } from "vitest";
import { findProgram } from "../../dev/programs.js";
import { whenTestEnds } from "../support/cleanup.js";
import { newLake } from "../support/lake.js";
import { partitionedTable, startService, untilCompacted } from "../support/tables.js";
import { until } from "../support/wait.js";

/** The machine's own, or else on x64 Linux one that ships in an npm package. */
async function findBrowser() {
  const names = ["chromium", "chromium-browser", "google-chrome", "Google Chrome"];
  const own = findProgram(names, ["/Applications/Google Chrome.app/Contents/MacOS"]);
  if (own) return own;
  if (process.platform !== "linux" || process.arch !== "x64") throw new Error("This test needs Chromium. Install it.");
  // With this variable the package also unpacks the system libraries that a bare machine lacks.
  process.env.AWS_EXECUTION_ENV = "AWS_Lambda_nodejs20.x";
  return (await import("@sparticuz/chromium")).default.executablePath();
}

test("in Temporal's Web UI a person finds a partition, learns why it waits, and signals a compaction", async () => {
  const lake = await newLake();
  const hostile = "**[x](y)** <b> `c` _d_ ~~e~~ &amp; \\f";
  await partitionedTable(lake, "orders", { eu: 4, us: 12 }, { buckets: 2 });
  const files = await lake.metadata.liveFiles("orders", { partition: "p=eu" });
  await lake.metadata.commit("orders", { partition: `p=${hostile}`, files });
  const { ui } = await startService(lake);
  const browser = await chromium.launch({
    executablePath: await findBrowser(),
    args: ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"],
  });
  whenTestEnds(() => browser.close());
  const page = await browser.newPage({ viewport: { width: 1440, height: 760 } });
  page.setDefaultTimeout(60_000);
  await page.route(
    (url) => url.hostname !== "127.0.0.1",
    (route) => route.abort(),
  );
  const snap = (name: string) =>
    process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png` });
  const openWaiting = (partition: string) =>
    until(`${partition} is listed as waiting`, async () => {
      await page.goto(
        `${ui}/namespaces/default/workflows?query=${encodeURIComponent('DredgeTable="orders" AND DredgeState="waiting"')}`,
      );
      await page
        .getByRole("link", { name: `default.orders/${partition}` })
        .first()
        .waitFor({ timeout: 5000 });
      await snap("list");
      await page
        .getByRole("link", { name: `default.orders/${partition}` })
        .first()
        .click();
      await page.getByRole("tab", { name: /User Metadata/ }).click();
      return true;
    });
  const untilShown = (text: string) =>
    until(`the page shows "${text}"`, async () => {
      const frames = await Promise.all(page.frames().map((frame) => frame.locator("body").innerText()));
      expect(frames.join()).toContain(text);
      return true;
    });

  await openWaiting(`p=${hostile}`);
  await untilShown(`Maintains p=${hostile} of orders`);
  await openWaiting("p=eu");
  await untilShown("commits since the last compaction: 4 of 10");
  await untilShown("level 0: 8 files");
  await snap("details");

  await page.getByRole("button", { name: "More Actions" }).click();
  await page.getByRole("menuitem", { name: "Send a Signal" }).filter({ visible: true }).click({ force: true });
  await page.getByRole("button", { name: "Select a signal" }).click();
  await page.getByRole("option", { name: "compact", exact: true }).click();
  await page.getByRole("button", { name: "Submit" }).click();
  await untilCompacted(lake, "orders", "p=eu");

  await page.getByRole("tab", { name: /Timeline/ }).click();
  await untilShown("Merge 8 files into 2");
  await untilShown("Compact or expire when due");
  await snap("timeline");
});
