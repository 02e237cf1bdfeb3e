export { expiryWorkflow } from "./expiry.js";
export { hudiTableWorkflow } from "./hudi-table.js";
export { partitionWorkflow } from "./partition.js";
