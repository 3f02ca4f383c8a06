"use strict";

// format turns numbers into short text. A figure that does not apply is a dash.
const format = (() => {
  const whole = new Intl.NumberFormat("en");
  const rough = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });
  const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });
  const byteUnits = [[1e12, "TB"], [1e9, "GB"], [1e6, "MB"], [1e3, "kB"], [1, "B"]];
  const timeUnits = [[86400, "d"], [3600, "h"], [60, "min"], [1, "s"], [1e-3, "ms"], [1e-6, "µs"]];

  function inUnits(value, units, show) {
    const [size, unit] = units.find(([size]) => value >= size * 0.9995) ?? units.at(-1);
    return `${show(value / size)}\u00a0${unit}`;
  }

  return {
    none: "–",
    count: (n) => (n < 1e7 ? whole : compact).format(n),
    estimate: (n) => (n < 1e6 ? rough : compact).format(n),
    bytes: (n) => inUnits(n, byteUnits, rough.format),
    duration: (s) => inUnits(s, timeUnits, (n) => whole.format(Number(n.toFixed(n < 10 ? 1 : 0)))),
    percent: (share) => `${(Math.floor(share * 1000) / 10).toFixed(1)}%`,
    ratio: (times) => `${rough.format(times)}×`,
  };
})();
