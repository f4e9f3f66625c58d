// What a dashboard's JSON must fit: Grafana's own types, with each panel's options tied to its kind.
import type { AnnotationQuery, Dashboard, DataQuery, FieldConfig, FieldConfigSource, Panel } from "@grafana/schema";
import type * as stat from "@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen";
import type * as table from "@grafana/schema/dist/esm/raw/composable/table/panelcfg/x/TablePanelCfg_types.gen";
import type * as graph from "@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen";

// JSON has the value of an enum, not its member.
type Plain<T> = T extends string ? `${T}` : T extends object ? { [K in keyof T]: Plain<T[K]> } : T;

type Kind<Name, Options, Custom> = Omit<Panel, "type" | "options" | "fieldConfig"> & {
  type: Name;
  options: Partial<Options>;
  fieldConfig: Omit<FieldConfigSource, "defaults"> & {
    defaults: Omit<FieldConfig, "custom"> & { custom?: Partial<Custom> };
  };
};

// The package has no types for InfluxDB's queries.
type Marks = DataQuery & { fromAnnotations: true; query: string; textColumn: string; tagsColumn: string };

export type Checked = Plain<
  Omit<Dashboard, "panels" | "annotations"> & {
    annotations: { list: AnnotationQuery<Marks>[] };
    panels: (
      | Kind<"stat", stat.Options, never>
      | Kind<"table", table.Options, table.FieldConfig>
      | Kind<"timeseries", graph.Options, graph.FieldConfig>
    )[];
  }
>;
