# The depth that goes with the Detection3DArray of the same stamp and frame, which is an optical frame.

std_msgs/Header header
float64[4] edges    # the image's left, top, right and bottom, as x/z or y/z
float32[] depths    # z in metres on a grid of 32 by 32 over the image, row by row; 0 where it is not known
float32[] surfaces  # for each detection in turn, the same on a grid of 12 by 12 over its box; 0 off the object
