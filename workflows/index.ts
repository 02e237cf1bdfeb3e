export { expiryWorkflow } from "./expiry.js";
export { tableWorkflow, tableWorkflow as hudiTableWorkflow } from "./table.js";
export { partitionWorkflow } from "./partition.js";
