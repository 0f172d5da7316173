from released_helper import SLOPE
from released_folder import constants


def u(y):
    return SLOPE * y[:, 0] + constants.OFFSET
