import { Admin, Form } from "millrace/console"
import { devices, deviceTags, readings, sites, tags } from "./model.ts"
import { history, latest } from "./pages.ts"

export default Admin.make({
  models: [
    Admin.model(devices, {
      label: "Devices",
      columns: ["name", "siteId", "active", "id"],
      includes: [
        "id",
        "name",
        Form.pickOne("siteId", { label: "Site", widget: "radio" }),
        Form.pickMany("tags", { through: deviceTags }),
        "active",
        "notes"
      ]
    }),
    Admin.model(sites, { label: "Sites" }),
    Admin.model(tags, { label: "Tags" }),
    Admin.model(deviceTags, { label: "Device tags", readOnly: true }),
    Admin.model(readings, { label: "Readings", readOnly: true })
  ],
  pages: [latest, history]
})
