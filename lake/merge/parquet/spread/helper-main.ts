/** The entry of a helper process. Any failure ends it, and the merge then starts again alone. */
import { tuneCollector } from "../../process/collector.js";
import { withoutOptimizer } from "../../process/optimizer.js";
import { Helper } from "./helper.js";
import type { ToHelper } from "./messages.js";
import { WorkQueue } from "./work-queue.js";

tuneCollector();
// A service manager signals all of a service's processes at once. The merge decides when we end.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
process.on("disconnect", () => process.exit());

const helper = new Helper(new WorkQueue(process.argv[2]!), (message) => process.send!(message));
process.on("message", (message: ToHelper) => helper.receive(message));
void withoutOptimizer(() => helper.run());
