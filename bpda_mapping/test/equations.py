"""The equations in plain NumPy, written for reading. The compiled kernels are held equal to these."""

import numpy as np
from scipy.linalg import expm
from scipy.special import logsumexp, softmax
from scipy.stats import chi2, multivariate_normal

# The paper


def weights(log_terms, association):
    """One detection's weights from its log terms, the null last; tempered if no candidate dominates."""
    plain = np.exp(log_terms - logsumexp(log_terms))
    first, second = np.sort(np.append(plain, 0))[::-1][:2]
    if first < association.ambiguous_below and second / first >= association.runner_up:
        return softmax(log_terms / association.tempering)
    return plain


def paper_frame(z, scores, pose, landmarks, confusion, settings):
    """Algorithm 1's loop. `landmarks` is means, covariances, counts and votes; the same are returned, with weights."""
    association, paper = settings.association, settings.paper
    prior_means, prior_covariances, counts, votes = landmarks
    rotation, shift = pose[:3, :3], pose[:3, 3]
    gamma = paper.sigma**2 * np.eye(3)
    alpha = association.concentration * np.exp(-association.decay * len(counts))
    semantic = scores @ confusion.T  # p(z | class)
    means, covariances, history = prior_means, prior_covariances, []
    for _ in range(paper.iterations):
        terms = np.full((len(z), len(counts) + 1), -np.inf)
        for k in range(len(z)):
            terms[k, -1] = np.log(alpha) + multivariate_normal.logpdf(z[k], np.zeros(3), paper.null_sigma**2)
            for j, label in enumerate(votes.argmax(1)):
                innovation = z[k] - rotation.T @ (means[j] - shift)
                s = rotation.T @ covariances[j] @ rotation + gamma
                if label == scores[k].argmax() and innovation @ np.linalg.solve(s, innovation) <= chi2.ppf(0.99, 3):
                    geometric = multivariate_normal.logpdf(innovation, np.zeros(3), s)
                    terms[k, j] = np.log(counts[j] * semantic[k, label]) + geometric
        w = np.array([weights(row, association) for row in terms])
        history.append(w)
        means, covariances = prior_means.copy(), prior_covariances.copy()
        for j in np.flatnonzero(w[:, :-1].sum(0) > 1e-9):
            total = w[:, j].sum()
            centre = w[:, j] @ (z @ rotation.T + shift) / total
            gain = covariances[j] @ np.linalg.inv(covariances[j] + gamma / total)
            means[j] += gain @ (centre - means[j])
            rest = np.eye(3) - gain
            covariances[j] = rest @ covariances[j] @ rest.T + gain @ (gamma / total) @ gain.T
            np.fill_diagonal(covariances[j], np.maximum(covariances[j].diagonal(), paper.sigma**2))
    first = history[0][:, :-1]
    return history[0], (means, covariances, counts + first.sum(0), votes + first.T @ semantic)


# The joint filter. A state is a rotation and a vector: three zeros, position, calibration, points.


def hat(v):
    return np.cross(np.eye(3), v)


def jacobian(function, size):
    return np.column_stack([(function(1e-6 * e) - function(-1e-6 * e)) / 2e-6 for e in np.eye(size)])


def nudged(rotation, mean, error):
    return expm(hat(error[:3])) @ rotation, mean + np.r_[0, 0, 0, error[3:]]


def moved(rotation, mean, turn, shift, up):
    curvature, turn_scale, skew = mean[6:9], mean[9], mean[10]
    position = mean[3:6] + rotation @ (shift + skew * np.cross(up, shift))
    turned = rotation @ expm(hat(turn * (1 + turn_scale) + np.linalg.norm(shift) * curvature))
    return turned, np.r_[mean[:3], position, mean[6:]]


def detected(rotation, mean, slot, forward, rates, errors=None):
    """Where the sensor reports a point. `errors` holds the geometry of the systematic errors still."""
    point = rotation.T @ (mean[15 + 3 * slot :][:3] - mean[3:6])
    at = point if errors is None else errors
    span = np.linalg.norm(at)
    offset, scale, off_axis, latency = mean[11:15]
    stretch = offset / span + scale + off_axis * (1 - (at @ forward / span) ** 2)
    return point - stretch * at + latency * (np.cross(rates[:3], at) + rates[3:])


def jitter(point, sigmas):
    ray = np.outer(point, point) / (point @ point)
    along, across = sigmas[::2] ** 2 + sigmas[1::2] ** 2 * (point @ point)
    return along * ray + across * (np.eye(3) - ray)


def log_likelihood(innovation, covariance, tail):
    """Gaussian up to χ² = `tail`, then a power law."""
    distance = innovation @ np.linalg.solve(covariance, innovation)
    peak = multivariate_normal.logpdf(np.zeros(3), np.zeros(3), covariance)
    return peak - (distance / 2 if distance <= tail else tail / 2 * (1 + np.log(distance / tail))), distance


def updated(rotation, mean, covariance, h, innovation, noise):
    """A Kalman update, then the right-invariant retraction of mean and covariance."""
    gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + noise)
    step, covariance = gain @ innovation, covariance - gain @ h @ covariance
    turn = expm(np.block([[hat(step[:3]), np.eye(3)], [np.zeros((3, 6))]]))  # the rotation, and its left Jacobian
    mean, carry = mean.copy(), np.eye(len(mean))
    mean[6:15] += step[6:15]
    for row in [3, *range(15, len(mean), 3)]:
        displacement = turn[:3, 3:] @ step[row : row + 3]
        mean[row : row + 3] += displacement
        carry[row : row + 3, :3] = -hat(displacement)
    return turn[:3, :3] @ rotation, mean, carry @ covariance @ carry.T
