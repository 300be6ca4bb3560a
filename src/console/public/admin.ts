export type { Admin } from "../../handler/handler.ts"
export { type Model, make, model } from "../admin.ts"
export type { ModelOptions } from "../pages/site/model.ts"
