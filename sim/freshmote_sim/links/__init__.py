"""Link models: which deliveries happen in which round."""
