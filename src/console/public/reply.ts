export { download, type Frame, json, page, type Reply, redirect } from "../core/reply.ts"
