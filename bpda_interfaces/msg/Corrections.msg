# The back end's estimate: from the back end to mapping. Internal, and free to change.

uint64 run
uint32 revisions     # how many merges and retractions it reflects
float64[] poses      # x y z qx qy qz qw of every keyframe, in the frame of the run's first pose
int64[] objects
float64[] positions  # x y z each
