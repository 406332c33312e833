package httpd

import (
	"net/http"
	"strings"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// Samples takes the values of one scrape.
type Samples chan<- prometheus.Metric

// Gauge adds a value that goes up and down. Labels may come from the network.
func (s Samples) Gauge(d *prometheus.Desc, v float64, labels ...string) {
	s.add(d, prometheus.GaugeValue, v, labels)
}

// Flag adds a gauge of 1 or 0.
func (s Samples) Flag(d *prometheus.Desc, set bool, labels ...string) {
	s.Gauge(d, map[bool]float64{true: 1}[set], labels...)
}

// Counter adds a value that only goes up.
func (s Samples) Counter(d *prometheus.Desc, v float64, labels ...string) {
	s.add(d, prometheus.CounterValue, v, labels)
}

func (s Samples) add(d *prometheus.Desc, kind prometheus.ValueType, v float64, labels []string) {
	valid := make([]string, len(labels))
	for i, label := range labels {
		valid[i] = strings.ToValidUTF8(label, "\ufffd")
	}
	s <- prometheus.MustNewConstMetric(d, kind, v, valid...)
}

// Metrics serves what collect gives, and the process's own figures, to Prometheus.
func Metrics(collect func(Samples)) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(unchecked(collect), collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{ErrorHandling: promhttp.ContinueOnError})
}

// unchecked is a collector whose metrics are not known ahead.
type unchecked func(Samples)

func (unchecked) Describe(chan<- *prometheus.Desc) {}

func (u unchecked) Collect(out chan<- prometheus.Metric) { u(out) }
