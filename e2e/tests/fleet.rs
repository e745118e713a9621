//! Several replicas, installed from the chart, behave as one: in traffic figures, in status and in Events.
