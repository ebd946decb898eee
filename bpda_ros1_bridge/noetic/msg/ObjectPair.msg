# Two ids of one real object.

int64 keep  # stays in the map
int64 drop  # is merged into it
