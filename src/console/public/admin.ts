export type { Admin } from "../../handler/handler.ts"
export { type Model, make, model } from "../admin.ts"
export type { ModelOptions } from "../data/model.ts"
