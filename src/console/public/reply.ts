export { download, type Frame, json, page, type Reply, redirect } from "../reply.ts"
