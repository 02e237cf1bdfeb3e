export { expiryWorkflow } from "./expiry.js";
export { hudiTableWorkflow } from "./table.js";
export { partitionWorkflow } from "./partition.js";
