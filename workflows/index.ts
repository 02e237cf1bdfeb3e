export { expiryWorkflow } from "./expiry.js";
export { partitionWorkflow } from "./partition.js";
