"use strict";

// drawCharts draws one row for each name in each chart that applies to it.
const drawCharts = (() => {
  const mostNames = 24;
  const longestLabel = 18;
  const hitBands = ["never", "once", "2–9", "10–99", "100+"];
  const byteTicks = Array.from({ length: 13 }, (_, power) => 10 ** power);
  const day = 86400;
  const timeTicks = [0.001, 0.01, 0.1, 1, 10, 60, 600, 3600, 6 * 3600, day, 7 * day, 30 * day, 365 * day, 3650 * day, 36500 * day];

  const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
  const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
  const totalBytes = (name) => name.ArgsBytes + name.ValueBytes;

  // A series is a dataset of Chart.js with texts: what to say of each row.
  const bars = (label, fill, data, text) => ({ label, data, texts: data.map(text), backgroundColor: colour(fill), maxBarThickness: 16 });

  function boxes(label, quartiles, floor, text) {
    const data = quartiles.map((box) => {
      const [min, q1, median, q3, max] = box.map((value) => Math.max(value, floor));
      return { min, q1, median, q3, max, whiskerMin: min, whiskerMax: max };
    });
    const texts = quartiles.map((box) => box.map(text))
      .map(([min, q1, median, q3, max]) => [`median ${median}`, `half within ${q1} to ${q3}`, `all within ${min} to ${max}`]);
    return {
      type: "boxplot", label, data, texts, maxBarThickness: 16, borderWidth: 1.5, meanRadius: 0,
      borderColor: colour("accent"), medianColor: colour("ink"), backgroundColor: colour("accent-soft"),
    };
  }

  // logAxis runs from the round value below the least to the one above the greatest.
  function logAxis(values, round, text) {
    const min = round.findLast((tick) => tick < Math.min(...values)) ?? round[0];
    const max = round.find((tick) => tick > Math.max(...values)) ?? Math.max(...values);
    return {
      type: "logarithmic", min, max, ticks: { callback: text },
      afterBuildTicks: (axis) => { axis.ticks = round.filter((tick) => tick >= min && tick <= max).map((value) => ({ value })); },
    };
  }

  const againstLimit = (field, limitField) => (names) => {
    const limits = names.map((name) => name[limitField] || null);
    const marks = {
      type: "line", label: "limit", data: limits, texts: limits.map((limit) => (limit ? format.duration(limit) : "none")),
      showLine: false, pointStyle: "rectRot", pointRadius: 6, pointHoverRadius: 6, borderWidth: 0, backgroundColor: colour("second"), order: -1,
    };
    return {
      series: [boxes(field.toLowerCase(), names.map((name) => name[field]), timeTicks[0], format.duration), marks],
      axis: logAxis([...names.flatMap((name) => name[field]), ...limits.filter(Boolean)], timeTicks, format.duration),
    };
  };

  const kinds = [{
    id: "bytes", title: "Arguments and results", note: "Total bytes, as kept.", applies: (name) => totalBytes(name) > 0,
    plot: (names) => ({
      stacked: true, axis: { ticks: { callback: format.bytes, precision: 0 } },
      series: [
        bars("arguments", "second", names.map((name) => name.ArgsBytes), format.bytes),
        bars("results", "accent", names.map((name) => name.ValueBytes), format.bytes),
      ],
    }),
  }, {
    id: "sizes", title: "Size of an entry", note: "Least, quartiles and greatest; log scale.", applies: (name) => name.Size,
    plot: (names) => ({
      series: [boxes("size", names.map((name) => name.Size), 1, format.bytes)],
      axis: logAxis(names.flatMap((name) => name.Size), byteTicks, format.bytes),
    }),
  }, {
    id: "age", title: "Age", note: "Against MaxAge or Retention; log scale.", applies: (name) => name.Age, plot: againstLimit("Age", "MaxAge"),
  }, {
    id: "idle", title: "Idle time", note: "Since the last read, against MaxIdle; log scale.", applies: (name) => name.Idle, plot: againstLimit("Idle", "MaxIdle"),
  }, {
    id: "hits", title: "Spread of hits", note: "Share of entries, by how often they were read again.", applies: (name) => name.HitSpread,
    plot: (names) => ({
      stacked: true, axis: { max: 1, ticks: { stepSize: 0.25, callback: (share) => `${Math.round(share * 100)}%` } },
      series: hitBands.map((band, i) => bars(band, `band-${i}`, names.map((name) => name.HitSpread[i] / sum(name.HitSpread)), format.percent)),
    }),
  }, {
    id: "compression", title: "Compression ratio", note: "Results before compression, over their size in the store.", applies: (name) => name.RawBytes > 0 && name.ValueBytes > 0,
    plot: (names) => ({
      axis: { suggestedMax: 2, ticks: { callback: format.ratio } },
      series: [bars("ratio", "accent", names.map((name) => name.RawBytes / name.ValueBytes), format.ratio)],
    }),
  }];

  function shorten(name) {
    const letters = [...name];
    return letters.length <= longestLabel ? name : `${letters.slice(0, longestLabel - 9).join("")}…${letters.slice(-8).join("")}`;
  }

  function optionsFor(names, { series, axis, stacked = false }) {
    const ink = colour("muted");
    const label = ({ dataset, dataIndex }) => [dataset.texts[dataIndex]].flat().map((text, i) => (i === 0 ? `${dataset.label}: ${text}` : text));
    return {
      indexAxis: "y", animation: false, maintainAspectRatio: false, interaction: { mode: "index", axis: "y", intersect: false },
      scales: {
        x: { ...axis, stacked, border: { display: false }, grid: { color: colour("line") }, ticks: { color: ink, maxRotation: 0, autoSkipPadding: 12, ...axis.ticks } },
        y: { type: "category", offset: true, stacked, border: { display: false }, grid: { display: false }, ticks: { color: colour("ink"), autoSkip: false } },
      },
      plugins: {
        legend: { display: series.length > 1, position: "bottom", onClick: null, labels: { color: ink, boxWidth: 10, boxHeight: 10 } },
        tooltip: { position: "nearest", callbacks: { title: ([item]) => names[item.dataIndex].Name, beforeLabel: () => undefined, label } },
      },
    };
  }

  // mount creates the chart's card on first use. Chart.js owns the canvas, so show must not reach it.
  function mount(kind) {
    if (!kind.card) {
      kind.heading = el("div", {});
      kind.canvas = el("canvas", { role: "img", "aria-label": `${kind.title}: see the figures below` });
      kind.figures = el("div", {});
      kind.card = el("section", { id: `chart-${kind.id}` },
        kind.heading, el("div", { class: "plot" }, kind.canvas), el("details", {}, el("summary", {}, "Figures"), kind.figures));
      byId("charts").append(kind.card);
    }
  }

  function draw(kind, all) {
    mount(kind);
    const names = all.toSorted((a, b) => totalBytes(b) - totalBytes(a)).slice(0, mostNames).sort((a, b) => all.indexOf(a) - all.indexOf(b));
    kind.card.hidden = names.length === 0;
    if (kind.card.hidden) return;
    const plot = kind.plot(names);
    show(kind.heading, heading(kind.title, [kind.note, names.length < all.length && ` The ${mostNames} largest of ${all.length} names; filter for others.`]));
    show(kind.figures, table(names, [
      ["Name", byName, "name"],
      ...plot.series.map(({ label, texts, type }) => [label, (name) => [texts[names.indexOf(name)]].flat().join(", "), type === "boxplot" ? "text" : "number"]),
    ], byName));
    kind.canvas.parentNode.style.height = `${names.length * 26 + (plot.series.length > 1 ? 70 : 40)}px`;
    const data = { labels: names.map((name) => (name.Estimated ? "≈ " : "") + shorten(name.Name)), datasets: plot.series };
    const options = optionsFor(names, plot);
    if (kind.chart) {
      Object.assign(kind.chart, { data, options }).update();
    } else {
      kind.chart = new Chart(kind.canvas, { type: "bar", data, options });
    }
  }

  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  return (names) => kinds.forEach((kind) => draw(kind, names.filter(kind.applies)));
})();
